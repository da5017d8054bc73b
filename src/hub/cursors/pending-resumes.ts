import type { Clock } from '../clock.js';

/** Nodes rarely lag by more, so most waits end without asking the broker. It also spaces the questions. */
const USUAL_LAG_MS = 50;

/** Waiters that are looked at before the event loop gets a turn. */
const WAITERS_PER_TURN = 200;

export interface Waiter {
  /** The cursor is known now, or is sure never to be. */
  proceed(): void;
}

/** Holds subscribers whose cursors this node does not know, until it has read the log to its end. */
export class PendingResumes {
  private readonly waiters = new Map<Waiter, string>();
  private running = false;

  constructor(
    private readonly clock: Clock,
    private readonly isInDoubt: (cursor: string) => boolean,
    private readonly catchUp: () => Promise<void>,
  ) {}

  add(waiter: Waiter, cursor: string): void {
    this.waiters.set(waiter, cursor);
    if (!this.running) void this.run();
  }

  remove(waiter: Waiter): void {
    this.waiters.delete(waiter);
  }

  private async run(): Promise<void> {
    this.running = true;
    while (this.waiters.size > 0) {
      await this.clock.pause(USUAL_LAG_MS);
      await this.letGo([...this.waiters.keys()], (cursor) => !this.isInDoubt(cursor));
      // Only for those who came before the question does the answer prove anything.
      const asking = [...this.waiters.keys()];
      try {
        if (asking.length > 0) await this.catchUp();
      } catch {
        continue;
      }
      await this.letGo(asking, () => true);
    }
    this.running = false;
  }

  private async letGo(waiters: Waiter[], mayGo: (cursor: string) => boolean): Promise<void> {
    for (const [index, waiter] of waiters.entries()) {
      if (index > 0 && index % WAITERS_PER_TURN === 0) await this.clock.nextTurn();
      const cursor = this.waiters.get(waiter);
      if (cursor === undefined || !mayGo(cursor)) continue;
      this.waiters.delete(waiter);
      waiter.proceed();
    }
  }
}
