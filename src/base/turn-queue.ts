import { TimeSlice } from '../../brokers/time-slice.js';

/** Some of a task's cost comes after it, where the clock does not see it. Closing a socket is an example. */
const ONE_TURN = { ms: 10, mostTasks: 100 };

interface Task {
  run(): void;
  weight: number;
}

/**
 * For small tasks of which a crowd can cause thousands at once. They run at once while a turn of the event loop has
 * had few, and otherwise in order in later turns. Each key has at most one waiting task, so the caller must bound the keys.
 */
export class TurnQueue<Key> {
  private readonly waiting = new Map<Key, Task>();
  private readonly slice = new TimeSlice(ONE_TURN);
  private isDraining = false;

  /** `weight` is how many ordinary tasks this one costs. Says whether it has to wait. */
  add(key: Key, run: () => void, weight = 1): boolean {
    const mustWait = this.isDraining || this.slice.isUsedUp;
    if (mustWait) {
      this.waiting.set(key, { run, weight });
      if (!this.isDraining) void this.drain();
    } else {
      this.slice.count(weight);
      run();
    }
    return mustWait;
  }

  forget(key: Key): void {
    this.waiting.delete(key);
  }

  private async drain(): Promise<void> {
    this.isDraining = true;
    while (this.waiting.size > 0) {
      // Not after new connections: those that come and leave at once would then pile up here.
      await new Promise(setImmediate);
      for (const [key, { run, weight }] of this.waiting) {
        if (this.slice.isUsedUp) break;
        this.waiting.delete(key);
        this.slice.count(weight);
        run();
        // The task's promises settle meanwhile, so their time counts too.
        await new Promise(process.nextTick);
      }
    }
    this.isDraining = false;
  }
}

/** For closing connections, when a crowd leaves or times out together. */
export const closings = new TurnQueue<object>();
