import type { Clock } from '../clock.js';

const MAX_WAITING_BYTES = 128 * 2 ** 20;
/** What a caller keeps until it is answered, even if its client has left. A name has three copies, of up to two bytes a character. */
const CALLER_BYTES = 2560;
const TOPIC_BYTES = 256;
const BYTES_PER_CHARACTER = 6;

/** A topic takes ten times the memory in an adapter that it takes here, so callers wait while the broker has this many. */
const MAX_ASKED_TOPICS = 1000;

/** The callers that wait for the broker to confirm their topics, on one link. */
export class ConfirmationQueue {
  private readonly line: { count: number; start(): void }[] = [];
  private waitingBytes = 0;
  private askedTopics = 0;
  private isScheduled = false;
  private isLinkLost = false;

  constructor(private readonly clock: Pick<Clock, 'nextTurn'>) {}

  /**
   * Runs `ask` now or in its turn, and settles as that does. Gives nothing if the queue is full.
   * Of the `topics` that the caller holds, `count` are unconfirmed.
   */
  add(topics: readonly string[], count: number, ask: () => Promise<void>): Promise<void> | undefined {
    if (this.waitingBytes >= MAX_WAITING_BYTES) return undefined;
    let bytes = CALLER_BYTES;
    for (const topic of topics) bytes += TOPIC_BYTES + BYTES_PER_CHARACTER * topic.length;
    this.waitingBytes += bytes;
    const answered =
      this.line.length === 0 && this.hasRoom
        ? ask()
        : new Promise<void>((resolve) => this.line.push({ count, start: () => resolve(ask()) }));
    return answered.finally(() => {
      this.waitingBytes -= bytes;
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
      started += caller.count;
      caller.start();
    }
  }
}
