import { type Entry, sizeOf } from './entry.js';

/** What the record and its slot in the map take on the heap. */
const CHANNEL_OVERHEAD_BYTES = 256;

export interface SavedChannel {
  name: string;
  lostThrough: number;
  entries: Entry[];
}

/** One channel's recent entries, oldest first. */
export class ChannelHistory {
  /** What it costs while it holds anything, else 0. */
  bytes = 0;
  /** When an entry was last added or evicted. */
  changedAt = 0;
  /** Its place among the size classes. */
  sizeClass = -1;
  older: ChannelHistory | undefined;
  newer: ChannelHistory | undefined;
  private entries: (Entry | undefined)[] = [];
  private head = 0;

  constructor(
    readonly name: string,
    /** Entries up to this position may have been evicted; all later ones are here. */
    public lostThrough: number,
  ) {}

  get length(): number {
    return this.entries.length - this.head;
  }

  /** `index` must be below `length`. */
  at(index: number): Entry {
    return this.entries[this.head + index] as Entry;
  }

  /** The index of the first entry beyond `position`, or `length`. */
  indexAfter(position: number): number {
    let [low, high] = [0, this.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.at(middle).position > position) high = middle;
      else low = middle + 1;
    }
    return low;
  }

  push(entry: Entry): void {
    if (this.length === 0) {
      this.bytes = CHANNEL_OVERHEAD_BYTES;
      // Pushing onto an empty array would reserve 17 slots, and most channels hold few entries.
      this.entries = [entry];
    } else {
      this.entries.push(entry);
    }
    this.bytes += sizeOf(entry);
  }

  evictOldest(): void {
    const entry = this.at(0);
    this.lostThrough = entry.position;
    this.entries[this.head++] = undefined;
    this.bytes = this.length === 0 ? 0 : this.bytes - sizeOf(entry);
    if (this.head >= this.length) {
      this.entries = this.entries.slice(this.head);
      this.head = 0;
    }
  }

  /** Evicts what exceeds `count` entries or was written at or before `time`. */
  trim(count: number, time: number): void {
    while (this.length > count || (this.length > 0 && this.at(0).time <= time)) this.evictOldest();
  }

  save(): SavedChannel {
    return {
      name: this.name,
      lostThrough: this.lostThrough,
      entries: this.entries.slice(this.head) as Entry[],
    };
  }
}
