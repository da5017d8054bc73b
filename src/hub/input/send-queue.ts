import type { Message } from '../../../brokers/broker.js';
import { TimeSlice } from '../../../brokers/time-slice.js';
import { afterArrivals } from '../../base/pacing.js';
import type { InputGate } from './input-gate.js';

/** A larger batch waits in the queue, which also watches the time. The broker in this process delivers at once. */
const DIRECT_MESSAGES = 64;
const SLICE_MESSAGES = 250;
const SLICE_BYTES = 2 * 2 ** 20;

interface Batch {
  readonly messages: readonly Message[];
  sent: number;
  answered(): void;
  failed(error: Error): void;
}

/**
 * A large batch goes to the broker over several turns of the event loop, and waits while the gate is shut. What
 * comes meanwhile waits behind it, in order.
 */
export class SendQueue {
  /** The messages that wait. */
  length = 0;
  private readonly batches: Batch[] = [];

  constructor(
    private readonly hand: (message: Message) => Promise<void>,
    private readonly gate: InputGate,
  ) {}

  /** Whether a message may go at once. */
  get isOpen(): boolean {
    return this.length === 0 && !this.gate.backedUp();
  }

  /** Waits for every answer, and rejects with an `AggregateError` if any is a failure. */
  send(messages: readonly Message[]): Promise<void> {
    if (messages.length === 0) return Promise.resolve();
    return new Promise((resolve, reject) => {
      const batch = newBatch(messages, resolve, reject);
      if (isSmall(messages)) while (batch.sent < messages.length && this.isOpen) this.sendNext(batch);
      if (batch.sent < messages.length) this.enqueue(batch);
    });
  }

  private enqueue(batch: Batch): void {
    this.length += batch.messages.length - batch.sent;
    if (this.batches.push(batch) === 1) this.sendLater(setImmediate);
  }

  private sendLater(schedule: (piece: () => void) => unknown): void {
    const written = this.gate.backedUp();
    if (written) void written.then(this.sendSlice);
    else schedule(this.sendSlice);
  }

  private readonly sendSlice = (): void => {
    const slice = new TimeSlice({ mostTasks: SLICE_MESSAGES });
    // If the broker's own messages have shut the gate again, waiting once more could be for ever.
    const written = this.gate.backedUp();
    let [finished, bytes] = [0, 0];
    do {
      const batch = this.batches[finished] as Batch;
      slice.count();
      bytes += this.sendNext(batch);
      this.length--;
      if (batch.sent === batch.messages.length) finished++;
    } while (this.length > 0 && bytes < SLICE_BYTES && !slice.isUsedUp && this.gate.backedUp() === written);
    this.batches.splice(0, finished);
    if (this.length > 0) this.sendLater(afterArrivals);
  };

  /** Gives the size of what it sent. */
  private sendNext(batch: Batch): number {
    const message = batch.messages[batch.sent++] as Message;
    this.hand(message).then(batch.answered, batch.failed);
    return message.payload.length;
  }
}

function newBatch(messages: readonly Message[], resolve: () => void, reject: (error: Error) => void): Batch {
  const errors: Error[] = [];
  let unanswered = messages.length;
  const answered = (): void => {
    if (--unanswered > 0) return;
    if (errors.length > 0) reject(new AggregateError(errors));
    else resolve();
  };
  const failed = (error: Error): void => {
    errors.push(error);
    answered();
  };
  return { messages, sent: 0, answered, failed };
}

/** Whether they fit one slice. The last message of a slice may have any size. */
function isSmall(messages: readonly Message[]): boolean {
  if (messages.length > DIRECT_MESSAGES) return false;
  return messages.slice(0, -1).reduce((sum, { payload }) => sum + payload.length, 0) < SLICE_BYTES;
}
