export interface SliceLimits {
  ms: number;
  /** Whether it is cut short while new connections wait. */
  isHurried: boolean;
  /** So many tasks fit, however long they take. */
  leastTasks: number;
  mostTasks: number;
}

const USUAL: SliceLimits = { ms: 25, isHurried: true, leastTasks: 1, mostTasks: Infinity };
const HURRIED_MS = 1;

let hurries = 0;

/**
 * Makes the next slice of each kind of work a short one. Node accepts only one connection in each turn of the event
 * loop, so a health check would otherwise wait for a whole slice for each connection ahead of it.
 */
export function hurrySlices(): void {
  hurries++;
}

/**
 * Says when one kind of work has kept the present turn of the event loop for long enough. It goes by the clock from
 * the turn's first task, so the reads and garbage collections between tasks count too.
 */
export class TimeSlice {
  private readonly limits: SliceLimits;
  private tasks = 0;
  private until = 0;
  private hurriesSeen = hurries;

  constructor(limits: Partial<SliceLimits> = {}) {
    this.limits = { ...USUAL, ...limits };
  }

  /** The caller should now let other work have a turn. */
  get isUsedUp(): boolean {
    const { leastTasks, mostTasks } = this.limits;
    return this.tasks >= leastTasks && (this.tasks >= mostTasks || performance.now() >= this.until);
  }

  /** Call this before each task. `weight` is how many ordinary tasks it costs. */
  count(weight = 1): void {
    if (this.tasks === 0) {
      const { ms, isHurried } = this.limits;
      this.until = performance.now() + (isHurried && this.hurriesSeen < hurries ? HURRIED_MS : ms);
      this.hurriesSeen = hurries;
      setImmediate(this.endTurn);
    }
    this.tasks += weight;
  }

  /** The end of the turn does this by itself. */
  renew(): void {
    this.tasks = 0;
  }

  /** A task that weighs more than a turn may hold is paid for by the next turns, in which others are served. */
  private readonly endTurn = (): void => {
    this.tasks = Math.max(this.tasks - this.limits.mostTasks, 0);
    if (this.tasks > 0) setImmediate(this.endTurn);
  };
}
