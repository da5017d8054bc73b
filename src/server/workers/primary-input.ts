import type { Broker, Message } from '../../../brokers/broker.js';
import type { Change, HubInput } from '../../hub/input/input.js';
import type { InputGate } from '../../hub/input/input-gate.js';
import type { ProcessCalls } from './process-calls.js';
import type { PrimaryCalls, WorkerCalls, WorkerStart } from './protocol.js';

/** A worker's input: the primary's changes, in the primary's order. */
export class PrimaryInput implements HubInput {
  readonly kind: Broker['kind'];
  readonly readLog: HubInput['readLog'];
  private readonly wasUp: boolean;
  /** What comes while the worker is being built; the primary bounds that time. */
  private early: Change[] = [];
  private apply = (change: Change): void => void this.early.push(change);
  private started = (): void => {};

  constructor(
    private readonly primary: ProcessCalls<WorkerCalls, PrimaryCalls>,
    { kind, saved }: WorkerStart,
    readonly gate: InputGate,
  ) {
    this.kind = kind;
    this.readLog = saved.logNotes && ((from) => primary.ask('readLog', from));
    this.wasUp = saved.timesUp > 0;
  }

  receive(change: Change): void {
    this.apply(change);
    if (change.type === 'state' && change.up) this.started();
  }

  start(apply: (change: Change) => void): Promise<void> {
    return new Promise((resolve) => {
      [this.apply, this.started] = [apply, resolve];
      for (const change of this.early.splice(0)) this.receive(change);
      if (this.wasUp) resolve();
    });
  }

  hold(topics: readonly string[]): Promise<void> | undefined {
    return this.kind === 'pubsub' && topics.length > 0 ? this.primary.ask('hold', topics) : undefined;
  }

  release(topics: readonly string[]): void {
    if (this.kind === 'pubsub') this.primary.tell('release', topics);
  }

  publish(message: Message): Promise<void> {
    return this.primary.ask('publish', message);
  }

  catchUp(): Promise<void> {
    return this.primary.ask('catchUp');
  }

  sweep(): void {}

  async close(): Promise<void> {
    this.started();
    this.primary.flush();
  }
}
