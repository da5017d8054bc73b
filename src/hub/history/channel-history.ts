import type { ChannelRule } from '../channel-rules.js';
import { type Entry, sizeOf } from '../entry.js';
import { firstIndex } from './binary-search.js';
import type { HeapItem } from './min-heap.js';

/** What the record and its slots in history's tables take on the heap. */
const CHANNEL_OVERHEAD_BYTES = 304;

/** A push onto a full array reserves 16 more slots, so the many short ones grow by a copy. */
const SHORT_ARRAY = 8;

const NO_ENTRIES: Entry[] = [];

export interface SavedChannel {
  name: string;
  lostThrough: number;
  lostSecond: number;
  entries: Entry[];
}

/** Channels that are neighbours by name. `lostThrough` is the latest of their `missedThrough`. */
export interface Neighbours {
  lostThrough: number;
}

/** Stands for the neighbours' loss until it is worked out. */
export const UNKNOWN = Number.POSITIVE_INFINITY;

/** One channel's recent entries, oldest first. */
export class ChannelHistory implements HeapItem {
  /** What it costs, with its entries. */
  bytes: number;
  /** When the entry that was evicted last had been written, in Unix seconds. */
  lostSecond = 0;
  /** When its oldest entry expires. Kept here, since that entry has long left the processor's cache. */
  expiresAt = Number.POSITIVE_INFINITY;
  /** Its place among the size classes. */
  sizeClass = -1;
  key = 0;
  heapIndex = 0;
  neighbours: Neighbours | undefined;
  private entries: (Entry | undefined)[] = NO_ENTRIES;
  private head = 0;
  /** The positions of the entries that are gaps. */
  private gaps: number[] | undefined;

  constructor(
    public name: string,
    /** Entries up to this position may have been evicted; all later ones are here. */
    public lostThrough: number,
    readonly rule: ChannelRule,
    extraBytes = 0,
  ) {
    this.bytes = CHANNEL_OVERHEAD_BYTES + extraBytes + 2 * name.length;
  }

  /** A subscriber from before this position lacks something. A value makes up for all that it has replaced. */
  get missedThrough(): number {
    return this.rule.latest && this.length > 0 ? 0 : this.lostThrough;
  }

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

  /** The index from which the last `count` messages up to `position` are found. */
  indexOfLast(count: number, position: number): number {
    const end = this.indexAfter(position);
    const { gaps } = this;
    if (!gaps) return Math.max(0, end - count);
    const gapsThrough = (last: number): number =>
      firstIndex(gaps.length, (at) => (gaps[at] as number) > last);
    const messages = end - gapsThrough(position);
    return firstIndex(end, (index) => index - gapsThrough(this.at(index).position - 1) >= messages - count);
  }

  push(entry: Entry): void {
    const { neighbours } = this;
    if (this.rule.latest && this.length === 0 && neighbours) neighbours.lostThrough = UNKNOWN;
    if (this.entries.length < SHORT_ARRAY) this.entries = this.entries.toSpliced(SHORT_ARRAY, 0, entry);
    else this.entries.push(entry);
    if (this.length === 1) this.noteExpiry();
    this.bytes += sizeOf(entry);
    if (entry.kind !== 'gap') return;
    if (this.gaps) this.gaps.push(entry.position);
    else this.gaps = [entry.position];
  }

  evictOldest(): void {
    const entry = this.at(0);
    const { neighbours } = this;
    this.lostThrough = entry.position;
    this.lostSecond = Math.floor(entry.time / 1000);
    this.entries[this.head++] = undefined;
    if (neighbours && neighbours.lostThrough < this.missedThrough) neighbours.lostThrough = entry.position;
    this.bytes -= sizeOf(entry);
    if (entry.kind === 'gap' && this.gaps?.shift() && this.gaps.length === 0) this.gaps = undefined;
    if (this.head >= this.length) {
      this.entries = this.length === 0 ? NO_ENTRIES : this.entries.slice(this.head);
      this.head = 0;
    }
    this.noteExpiry();
  }

  /** Evicts what exceeds `count` entries or has expired by `now`. */
  trim(count: number, now: number): void {
    while (this.length > count || this.expiresAt <= now) this.evictOldest();
  }

  /** Lets go of its name. The order of entries may point to a forgotten channel for a while longer. */
  forget(): void {
    this.name = '';
  }

  save(): SavedChannel {
    const { name, lostThrough, lostSecond } = this;
    return { name, lostThrough, lostSecond, entries: this.entries.slice(this.head) as Entry[] };
  }

  private noteExpiry(): void {
    this.expiresAt =
      this.length > 0 ? this.at(0).time + this.rule.historyTtl * 1000 : Number.POSITIVE_INFINITY;
  }
}
