import { BrokerError } from '../../../brokers/broker.js';
import { UnservableTopic } from '../../hub/input/input.js';

type Calls = Record<string, (...args: never[]) => unknown>;

/** An error as plain data. */
type Failure = { kind: BrokerError['kind'] | 'unservable' | 'other'; message: string };

/** A call with the id 0 wants no answer. */
export type Packet =
  | [type: 'call', id: number, name: string, args: unknown[]]
  | [type: 'result', id: number, value: unknown]
  | [type: 'failure', id: number, failure: Failure];

/** Named, because an `--app` module or `node --watch` may send messages of its own on the same channel. */
export interface CallBatch {
  fanwire: Packet[];
  /** It goes ahead of the batches that wait. */
  isUrgent?: true;
  /** What the worker is to confirm once it has applied this batch. */
  receipt?: number;
}

export function isCallBatch(message: unknown): message is CallBatch {
  return Array.isArray((message as Partial<CallBatch> | null)?.fanwire);
}

/**
 * Calls between two processes. They arrive in the order made, answers among them, so a worker has applied
 * every change that came before an answer. All that one turn of the event loop sends goes as one message.
 */
export class ProcessCalls<Own extends Calls, Other extends Calls> {
  private outbox: Packet[] = [];
  private readonly waiting = new Map<number, { resolve(value: unknown): void; reject(error: Error): void }>();
  private lastId = 0;
  private isClosed = false;

  constructor(
    private readonly send: (batch: CallBatch) => void,
    private readonly own: Own,
  ) {}

  tell<Name extends keyof Other & string>(name: Name, ...args: Parameters<Other[Name]>): void {
    this.post(['call', 0, name, args]);
  }

  /** For a call that must not wait behind a burst. */
  tellAhead(name: keyof Other & string): void {
    if (!this.isClosed) this.send({ fanwire: [['call', 0, name, []]], isUrgent: true });
  }

  ask<Name extends keyof Other & string>(
    name: Name,
    ...args: Parameters<Other[Name]>
  ): Promise<Awaited<ReturnType<Other[Name]>>> {
    return new Promise((resolve, reject) => {
      if (this.isClosed) throw new BrokerError('unavailable', 'the other process has ended');
      this.waiting.set(++this.lastId, { resolve, reject });
      this.post(['call', this.lastId, name, args]);
    });
  }

  receive(packet: Packet): void {
    if (this.isClosed) return;
    const [type, id] = packet;
    if (type === 'call') {
      if (id === 0) this.run(packet[2], packet[3]);
      else void this.answer(id, packet[2], packet[3]);
      return;
    }
    if (type === 'result') this.waiting.get(id)?.resolve(packet[2]);
    else this.waiting.get(id)?.reject(errorOf(packet[2]));
    this.waiting.delete(id);
  }

  readonly flush = (): void => {
    const packets = this.outbox;
    this.outbox = [];
    if (packets.length > 0 && !this.isClosed) this.send({ fanwire: packets });
  };

  close(): void {
    this.isClosed = true;
    for (const { reject } of this.waiting.values())
      reject(new BrokerError('unknown', 'the other process has ended'));
    this.waiting.clear();
  }

  private post(packet: Packet): void {
    if (this.outbox.push(packet) === 1) setImmediate(this.flush);
  }

  private run(name: string, args: unknown[]): unknown {
    return this.own[name]?.(...(args as never[]));
  }

  private async answer(id: number, name: string, args: unknown[]): Promise<void> {
    try {
      this.post(['result', id, await this.run(name, args)]);
    } catch (error) {
      this.post(['failure', id, failureOf(error as Error)]);
    }
  }
}

function failureOf(error: Error): Failure {
  const kind =
    error instanceof BrokerError ? error.kind : error instanceof UnservableTopic ? 'unservable' : 'other';
  return { kind, message: String(error?.message) };
}

function errorOf({ kind, message }: Failure): Error {
  if (kind === 'other') return new Error(message);
  return kind === 'unservable' ? new UnservableTopic(message) : new BrokerError(kind, message);
}
