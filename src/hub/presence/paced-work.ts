import type { Clock } from '../clock.js';

/** One piece ends after this long, or after this many places. */
const PIECE_MS = 10;
const PIECE_PLACES = 5000;

/** Work that can pause at each `yield`, which says how many places it has handled since the last. */
export type JobSteps = Generator<number, void, void>;

export interface PacingParts extends Pick<Clock, 'nextTurn'> {
  /** Milliseconds that never go back. */
  now(): number;
  piecePlaces?: number;
}

/** Runs presence's jobs at once while they are small. Large ones take turns, a piece at a time. */
export class PacedWork {
  /** The jobs that have begun, in the order in which they go on. */
  private readonly jobs = new Map<() => JobSteps, JobSteps>();
  private spentMs = 0;
  private spentPlaces = 0;
  private isRunning = false;
  private isWaiting = false;
  private isStopped = false;

  constructor(private readonly parts: PacingParts) {}

  private get isUsedUp(): boolean {
    return this.spentMs >= PIECE_MS || this.spentPlaces >= (this.parts.piecePlaces ?? PIECE_PLACES);
  }

  /** Gives a function that starts the job, unless it is under way. */
  job(steps: () => JobSteps): () => void {
    return () => {
      if (!this.jobs.has(steps)) this.jobs.set(steps, steps());
      this.run();
    };
  }

  /** Begins a new piece. */
  renew(): void {
    [this.spentMs, this.spentPlaces] = [0, 0];
    this.run();
  }

  stop(): void {
    this.isStopped = true;
  }

  private run(): void {
    if (this.isRunning || this.isStopped) return;
    this.isRunning = true;
    try {
      for (const [job, steps] of this.jobs) {
        if (this.isUsedUp) break;
        const isDone = this.advance(steps);
        this.jobs.delete(job);
        if (!isDone) this.jobs.set(job, steps);
      }
    } finally {
      this.isRunning = false;
    }
    if (this.jobs.size === 0 || this.isWaiting) return;
    this.isWaiting = true;
    void this.parts.nextTurn().then(() => {
      this.isWaiting = false;
      this.renew();
    });
  }

  /** Says whether the job has ended within the piece. */
  private advance(steps: JobSteps): boolean {
    const startedAt = this.parts.now() - this.spentMs;
    while (!this.isUsedUp) {
      const step = steps.next();
      this.spentMs = this.parts.now() - startedAt;
      if (step.done) return true;
      this.spentPlaces += step.value;
    }
    return false;
  }
}

/**
 * Goes through a map or set that changes meanwhile. It reaches all that was there at the start and has stayed,
 * and it ends however much is added.
 */
export function* onePass<Item>(items: Iterable<Item> & { size: number }): Generator<Item> {
  let left = items.size;
  for (const item of items) {
    if (left-- === 0) return;
    yield item;
  }
}
