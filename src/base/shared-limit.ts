export type Eviction = 'full' | 'late';

const CHECK_MS = 1000;
/** Evicted in one turn of the event loop, when the time of many runs out together. */
const LATE_PER_TURN = 100;

/** A holder's part of the total. Those that count form a list, oldest first. */
interface Part<Holder> {
  readonly holder: Holder;
  counts: boolean;
  amount: number;
  since: number;
  older: Part<Holder> | undefined;
  newer: Part<Holder> | undefined;
}

/**
 * A total that its holders share, each for a limited time. When it is passed, those that have held their part
 * longest are evicted. So clients that fill it and wait cannot keep out one that comes later and is quick.
 */
export class SharedLimit<Holder> {
  private readonly parts = new Map<Holder, Part<Holder>>();
  private oldest: Part<Holder> | undefined;
  private newest: Part<Holder> | undefined;
  private total = 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    readonly limit: number,
    private readonly timeoutMs: number,
    private readonly evict: (holder: Holder, why: Eviction) => void,
  ) {}

  /** What all holders have together. */
  get used(): number {
    return this.total;
  }

  /** A holder that has a part already keeps its age. */
  hold(holder: Holder, amount = 1): void {
    const part = this.parts.get(holder) ?? this.newPart(holder);
    if (!part.counts) this.append(part);
    this.total += amount - part.amount;
    part.amount = amount;
    this.timer ??= setTimeout(this.evictLate, CHECK_MS).unref();
    while (this.total > this.limit && this.oldest) this.evictOldest(this.oldest, 'full');
  }

  /** Like `hold`, but the holder is then the newest. */
  renew(holder: Holder, amount: number): void {
    this.pause(holder);
    this.hold(holder, amount);
  }

  release(holder: Holder): void {
    this.pause(holder);
    this.parts.delete(holder);
  }

  /**
   * Like `release`, for a holder that will soon hold again, and must still be released in the end. In V8, deleting
   * and setting one key again and again takes time in proportion to the size of the map.
   */
  pause(holder: Holder): void {
    const part = this.parts.get(holder);
    if (!part?.counts) return;
    const { older, newer } = part;
    if (older) older.newer = newer;
    else this.oldest = newer;
    if (newer) newer.older = older;
    else this.newest = older;
    this.total -= part.amount;
    part.counts = false;
    part.amount = 0;
    part.older = part.newer = undefined;
  }

  private newPart(holder: Holder): Part<Holder> {
    const part = { holder, counts: false, amount: 0, since: 0, older: undefined, newer: undefined };
    this.parts.set(holder, part);
    return part;
  }

  private append(part: Part<Holder>): void {
    part.counts = true;
    part.since = performance.now();
    part.older = this.newest;
    if (this.newest) this.newest.newer = part;
    else this.oldest = part;
    this.newest = part;
  }

  private evictOldest({ holder }: Part<Holder>, why: Eviction): void {
    this.release(holder);
    this.evict(holder, why);
  }

  private readonly evictLate = (): void => {
    const tooOld = performance.now() - this.timeoutMs;
    for (let count = 0; this.oldest && this.oldest.since <= tooOld; count++) {
      if (count === LATE_PER_TURN) return void setImmediate(this.evictLate);
      this.evictOldest(this.oldest, 'late');
    }
    if (this.oldest) this.timer?.refresh();
    else this.timer = undefined;
  };
}
