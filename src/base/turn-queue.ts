const TURN_MS = 10;
/** Some of a task's cost comes after it, where the clock does not see it. Closing a socket is an example. */
const TASKS_PER_TURN = 100;

interface Task {
  run(): void;
  weight: number;
}

/** Measures how long one kind of work has kept the present turn of the event loop. */
export class TurnClock {
  /** How often it has been read in this turn. */
  count = 0;
  private since = 0;

  /** The milliseconds since this turn's first call. */
  read(weight = 1): number {
    const now = performance.now();
    if (this.count === 0) {
      this.since = now;
      setImmediate(this.reset);
    }
    this.count += weight;
    return now - this.since;
  }

  private readonly reset = (): void => {
    this.count = 0;
  };
}

/**
 * For small tasks of which a crowd can cause thousands at once. They run at once while a turn of the event loop has
 * had few, and otherwise in order in later turns. Each key has at most one waiting task, so the caller must bound the keys.
 */
export class TurnQueue<Key> {
  private readonly waiting = new Map<Key, Task>();
  private readonly clock = new TurnClock();
  private isDraining = false;

  /** `weight` is how many ordinary tasks this one costs. */
  add(key: Key, run: () => void, weight = 1): void {
    const isBusy = this.isDraining || this.clock.count >= TASKS_PER_TURN || this.clock.read(weight) > TURN_MS;
    if (isBusy) this.waiting.set(key, { run, weight });
    else run();
    if (isBusy && !this.isDraining) void this.drain();
  }

  forget(key: Key): void {
    this.waiting.delete(key);
  }

  private async drain(): Promise<void> {
    this.isDraining = true;
    while (this.waiting.size > 0) {
      // Not after new connections: those that come and leave at once would then pile up here.
      await new Promise(setImmediate);
      const until = performance.now() + TURN_MS;
      let count = 0;
      for (const [key, { run, weight }] of this.waiting) {
        this.waiting.delete(key);
        run();
        // The task's promises settle meanwhile, so their time counts too.
        await new Promise(process.nextTick);
        count += weight;
        if (count >= TASKS_PER_TURN || performance.now() > until) break;
      }
    }
    this.isDraining = false;
  }
}

/** For closing connections, when a crowd leaves or times out together. */
export const closings = new TurnQueue<object>();
