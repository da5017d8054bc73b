import { ownCopy } from '../../brokers/topic.js';
import type { Entry } from './entry.js';
import type { EntryStore } from './entry-store.js';
import { HistoryReader, MAX_STEP_ENTRIES, type Page, type Range } from './history/history-reader.js';

interface ReplayStep {
  /** Topics of which something may be missing before `entries`, and the cursor to announce that with. */
  missed: string[];
  cursor: string;
  entries: Entry[];
  /** The entries are from before the subscription, so they carry no ids. */
  earlier: boolean;
  /** Nothing is left: whatever is recorded after this call is to be delivered live. */
  done: boolean;
}

/** Some of one channel's messages, named so that they take no memory and are not kept alive. */
export interface ChosenRange {
  channel: string;
  /** The range runs from this position to the start of the subscription. */
  after: number;
  includes(entry: Entry): boolean;
}

/**
 * Leads one subscriber from its cursor to the present, a step at a time as it reads. It holds no entries
 * and asks history anew at each step, so a stalled reader costs nothing, and eviction meanwhile is a gap
 * like any other.
 */
export class Replay {
  position: number;
  /** How far the `last` earlier messages have been sent. */
  private earlierPosition = 0;
  /** For each topic, the position up to which a loss has been announced. */
  readonly announced = new Map<string, number>();
  /** Whether the cursor says nothing here. It stays so until that has been announced. */
  foreign: boolean;
  /** How many of the chosen ranges have been sent, and how far the next one has. */
  private chosenSent = 0;
  private chosenPosition = 0;
  private reader: HistoryReader | undefined;

  /** Without a cursor it starts at the present, after the `chosen` messages or the `last` of each channel. */
  constructor(
    private readonly store: EntryStore,
    public topics: readonly string[],
    public cursor: string = store.timeline.cursor,
    private last: number = 0,
    private readonly chosen: readonly ChosenRange[] = [],
  ) {
    const { timeline } = store;
    const location = cursor === timeline.cursor ? timeline.position : timeline.locate(cursor);
    // Replaying to a cursor of another run could repeat what that run sent.
    this.foreign = location === 'foreign' || location === 'unseen';
    this.cursor = this.foreign ? timeline.cursor : ownCopy(cursor);
    this.position = typeof location === 'number' ? location : this.foreign ? timeline.position : -1;
  }

  /** Whether it has no entries to read, and so is cheap to finish. */
  get isAtPresent(): boolean {
    return this.last === 0 && this.chosen.length === 0 && this.position === this.store.timeline.position;
  }

  /** Whether its next step is to send what follows a cursor that it knows. */
  get followsCursor(): boolean {
    return !this.foreign && this.last === 0 && this.chosenSent === this.chosen.length;
  }

  /** The latest position at which memory may have lost an entry of the topic. */
  lostThrough(topic: string): number {
    return Math.max(this.store.watchedSince(topic), this.store.history.lostThrough(topic));
  }

  /** All up to this entry has been sent from elsewhere. */
  moveTo({ position, cursor }: Entry): void {
    [this.position, this.cursor] = [position, cursor];
  }

  /** Stops replaying all but these topics. */
  restrict(topics: readonly string[]): void {
    const kept = new Set(topics);
    this.topics = this.topics.filter((topic) => kept.has(topic));
    this.reader = undefined;
  }

  /** The next entries: about `maxBytes` of them, and at least one if any is left. */
  next(maxBytes: number): ReplayStep {
    const { cursor } = this;
    if (this.chosenSent < this.chosen.length) {
      return { missed: [], cursor, entries: this.nextChosen(maxBytes), earlier: true, done: false };
    }
    if (this.last > 0) {
      const entries = this.nextEarlier(maxBytes);
      if (entries.length > 0) return { missed: [], cursor, entries, earlier: true, done: false };
      this.last = 0;
    }
    const { entries, more } = this.nextMissed(maxBytes);
    // Only now, since reading evicts the expired entries that it meets.
    const missed = this.topics.filter(
      (topic) => !this.store.knowsNewest(topic) && (this.isNewLoss(topic) || this.foreign),
    );
    this.foreign = false;
    const reached = entries.at(-1);
    this.position = reached?.position ?? this.position;
    if (reached && this.hasId(reached)) this.cursor = reached.cursor;
    return { missed, cursor, entries, earlier: false, done: !more };
  }

  /** A value may be older than every cursor that this node knows, and so than the subscriber's own. */
  hasId(entry: Entry): boolean {
    return entry.position > this.store.timeline.floor;
  }

  /** What follows the position, up to the first gap in every channel. */
  private nextMissed(maxBytes: number): { entries: Entry[]; more: boolean } {
    const { store, position: after } = this;
    const { history, timeline } = store;
    if (after === timeline.position || this.topics.length === 0) return { entries: [], more: false };
    const index = history.outages.indexAfter(Math.max(after, timeline.floor));
    const outage = index < history.outages.length ? history.outages.at(index) : undefined;
    const through = outage?.position ?? timeline.position;
    // What is held from before a loss is left out: the announcement would not be at the loss's place.
    const startOf: Range['startOf'] = (channel) =>
      store.holdsNewest(channel) ? 0 : channel.indexAfter(store.watchedSince(channel.name));
    const page = this.read({ after, through, startOf }, maxBytes);
    if (page.more || !outage) return page;
    return { entries: [...page.entries, outage], more: through < timeline.position };
  }

  private isNewLoss(topic: string): boolean {
    const lostThrough = this.lostThrough(topic);
    if (lostThrough <= Math.max(this.position, this.announced.get(topic) ?? -1)) return false;
    this.announced.set(topic, lostThrough);
    return true;
  }

  /** Entries that a range leaves out count towards the step too, so it may give none. */
  private nextChosen(maxBytes: number): Entry[] {
    const entries: Entry[] = [];
    const topics = new Set(this.topics);
    let bytes = 0;
    for (let looks = 0; looks < MAX_STEP_ENTRIES && bytes < maxBytes; looks++) {
      const range = this.chosen[this.chosenSent];
      if (!range) break;
      const entry = topics.has(range.channel) ? this.nextIn(range) : undefined;
      this.chosenPosition = entry?.position ?? 0;
      if (!entry) this.chosenSent++;
      else if (range.includes(entry)) {
        entries.push(entry);
        bytes += entry.bytes.length;
      }
    }
    return entries;
  }

  private nextIn({ channel: name, after }: ChosenRange): Entry | undefined {
    const [channel] = this.store.history.matching(name);
    if (!channel) return undefined;
    const index = channel.indexAfter(Math.max(after, this.chosenPosition));
    const entry = index < channel.length ? channel.at(index) : undefined;
    return entry && entry.position <= this.position ? entry : undefined;
  }

  private nextEarlier(maxBytes: number): Entry[] {
    const { earlierPosition: after, position: through, last } = this;
    // A value is sent whether or not `last` asks for it, and not from here.
    const startOf: Range['startOf'] = (channel) =>
      channel.rule.latest ? channel.length : channel.indexOfLast(last, through);
    const { entries } = this.read({ after, through, startOf, only: 'message' }, maxBytes);
    this.earlierPosition = entries.at(-1)?.position ?? after;
    return entries;
  }

  private read(range: Range, maxBytes: number): Page {
    this.reader ??= new HistoryReader(this.store.history, this.topics);
    return this.reader.read(range, maxBytes);
  }
}
