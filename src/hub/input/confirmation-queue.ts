import type { Clock } from '../clock.js';

/** The topics that may wait, counted for each caller that waits for them. A caller counts as a few more, for its request. */
const MAX_WAITING_TOPICS = 500_000;
const TOPICS_PER_CALLER = 2;

/** A topic takes ten times the memory in an adapter that it takes here, so callers wait while the broker has this many. */
const MAX_ASKED_TOPICS = 1000;

/** The callers that wait for the broker to confirm their topics, on one link. */
export class ConfirmationQueue {
  private readonly line: { share: number; start(): void }[] = [];
  private waitingTopics = 0;
  private askedTopics = 0;
  private isScheduled = false;
  private isLinkLost = false;

  constructor(private readonly clock: Pick<Clock, 'nextTurn'>) {}

  /** Runs `ask` now or in its turn, and settles as that does. Gives nothing if the queue is full. */
  add(topics: number, ask: () => Promise<void>): Promise<void> | undefined {
    const share = topics + TOPICS_PER_CALLER;
    if (this.waitingTopics + share > MAX_WAITING_TOPICS) return undefined;
    this.waitingTopics += share;
    const answered =
      this.line.length === 0 && this.hasRoom
        ? ask()
        : new Promise<void>((resolve) => this.line.push({ share, start: () => resolve(ask()) }));
    return answered.finally(() => {
      this.waitingTopics -= share;
    });
  }

  /** Call this for each topic that the broker is asked for, and `answered` when it has replied. */
  asked(): void {
    this.askedTopics++;
  }

  answered(): void {
    this.askedTopics--;
    this.schedule();
  }

  /** Nobody waits for answers on a link that is gone. */
  loseLink(): void {
    this.isLinkLost = true;
    this.schedule();
  }

  private get hasRoom(): boolean {
    return this.isLinkLost || this.askedTopics < MAX_ASKED_TOPICS;
  }

  private schedule(): void {
    if (this.isScheduled || this.line.length === 0 || !this.hasRoom) return;
    this.isScheduled = true;
    void this.clock.nextTurn().then(() => {
      this.isScheduled = false;
      this.startSome();
      this.schedule();
    });
  }

  private startSome(): void {
    for (let started = 0; started < MAX_ASKED_TOPICS && this.hasRoom; ) {
      const caller = this.line.shift();
      if (!caller) return;
      started += caller.share;
      caller.start();
    }
  }
}
