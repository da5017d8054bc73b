import type { Message } from '../../../brokers/broker.js';
import { TimeSlice } from '../../../brokers/time-slice.js';
import { afterArrivals } from '../../base/pacing.js';
import type { InputGate } from './input-gate.js';

const MAX_MESSAGES = 100_000;
const MAX_BYTES = 128 * 2 ** 20;

/** A larger batch waits in the queue, which also watches the time. The broker in this process delivers at once. */
const DIRECT_MESSAGES = 64;
const SLICE_MESSAGES = 250;
const SLICE_BYTES = 2 * 2 ** 20;

interface Batch {
  readonly messages: readonly Message[];
  sent: number;
  next: Batch | undefined;
  answered(): void;
  failed(error: Error): void;
}

/**
 * A large batch goes to the broker over several turns of the event loop, and waits while the gate is shut. What
 * comes meanwhile waits behind it, in order.
 */
export class SendQueue {
  private first: Batch | undefined;
  private last: Batch | undefined;
  private length = 0;
  private bytes = 0;
  private isScheduled = false;

  constructor(
    private readonly hand: (message: Message) => Promise<void>,
    private readonly gate: InputGate,
  ) {}

  get isEmpty(): boolean {
    return this.length === 0;
  }

  /** Whether a message may go at once. */
  get isOpen(): boolean {
    return this.isEmpty && !this.gate.backedUp();
  }

  private get isFull(): boolean {
    return this.length >= MAX_MESSAGES || this.bytes >= MAX_BYTES;
  }

  /** There is always room for a small batch, since code may publish in a loop that never waits. */
  hasRoomFor(messages: readonly Message[]): boolean {
    return !this.isFull || isSmall(messages);
  }

  /** Waits for every answer, and rejects with an `AggregateError` if any is a failure. */
  send(messages: readonly Message[]): Promise<void> {
    if (messages.length === 0) return Promise.resolve();
    return new Promise((resolve, reject) => {
      const { isFull, isOpen } = this;
      const [most, mostBytes] = [Math.max(this.length, MAX_MESSAGES), Math.max(this.bytes, MAX_BYTES)];
      this.append(newBatch(messages, resolve, reject));
      if (isOpen && isSmall(messages)) while (this.first && !this.gate.backedUp()) this.sendNext();
      // It makes its own room, by sending the oldest without waiting.
      if (isFull) while (this.length > most || this.bytes > mostBytes) this.sendNext();
      this.sendLater(setImmediate);
    });
  }

  private append(batch: Batch): void {
    if (this.last) this.last.next = batch;
    else this.first = batch;
    this.last = batch;
    this.length += batch.messages.length;
    this.bytes += bytesOf(batch.messages);
  }

  private sendLater(schedule: (piece: () => void) => unknown): void {
    if (this.isScheduled || !this.first) return;
    this.isScheduled = true;
    const written = this.gate.backedUp();
    if (written) void written.then(this.sendSlice);
    else schedule(this.sendSlice);
  }

  private readonly sendSlice = (): void => {
    const slice = new TimeSlice({ mostTasks: SLICE_MESSAGES });
    // If the broker's own messages have shut the gate again, waiting once more could be for ever.
    const written = this.gate.backedUp();
    let bytes = 0;
    while (this.first && bytes < SLICE_BYTES && !slice.isUsedUp && this.gate.backedUp() === written) {
      slice.count();
      bytes += this.sendNext();
    }
    this.isScheduled = false;
    this.sendLater(afterArrivals);
  };

  /** Gives the size of what it sent. The queue is in order before that, as delivery may publish too. */
  private sendNext(): number {
    const batch = this.first as Batch;
    const message = batch.messages[batch.sent++] as Message;
    if (batch.sent === batch.messages.length) this.first = batch.next;
    if (!this.first) this.last = undefined;
    this.length--;
    this.bytes -= message.payload.length;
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
  return { messages, sent: 0, next: undefined, answered, failed };
}

/** Whether they fit one slice. The last message of a slice may have any size. */
function isSmall(messages: readonly Message[]): boolean {
  return messages.length <= DIRECT_MESSAGES && bytesOf(messages.slice(0, -1)) < SLICE_BYTES;
}

function bytesOf(messages: readonly Message[]): number {
  return messages.reduce((sum, { payload }) => sum + payload.length, 0);
}
