import { isWildcard } from '../../brokers/topic.js';
import type { ChannelHistory } from './channel-history.js';
import type { Entry } from './entry.js';
import type { Ledger } from './ledger.js';

const MAX_STEP_ENTRIES = 512;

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

/** A message in history, named so that it is not kept alive. */
export type Bookmark = Pick<Entry, 'channel' | 'position'>;

/** Part of one channel's history: from an index, up to a position. */
type Span = [channel: ChannelHistory, index: number, upTo: number];

/**
 * Leads one subscriber from its cursor to the present, a step at a time as it reads. It holds no entries
 * and asks history anew at each step, so a stalled reader costs nothing, and eviction meanwhile is a gap
 * like any other.
 */
export class Replay {
  private position: number;
  /** How far the `last` earlier messages have been sent. */
  private earlierPosition = 0;
  /** For each topic, the position up to which a loss has been announced. */
  private readonly announced = new Map<string, number>();
  private foreign: boolean;
  private chosenSent = 0;

  /** Without a cursor it starts at the present, after the `chosen` messages or the `last` of each channel. */
  constructor(
    private readonly ledger: Ledger,
    public topics: readonly string[],
    private cursor: string = ledger.timeline.cursor,
    private last: number = 0,
    private readonly chosen: readonly Bookmark[] = [],
  ) {
    const { timeline } = ledger;
    const location = cursor === timeline.cursor ? timeline.position : timeline.locate(cursor);
    // Replaying to a cursor of another run could repeat what that run sent.
    this.foreign = location === 'foreign' || location === 'unseen';
    if (this.foreign) this.cursor = timeline.cursor;
    this.position = typeof location === 'number' ? location : this.foreign ? timeline.position : -1;
  }

  /** Whether it has no entries to read, and so is cheap to finish. */
  get isAtPresent(): boolean {
    return this.last === 0 && this.chosen.length === 0 && this.position === this.ledger.timeline.position;
  }

  /** Stops replaying all but these topics. */
  restrict(topics: readonly string[]): void {
    this.topics = this.topics.filter((topic) => topics.includes(topic));
  }

  /** The next entries: about `maxBytes` of them, and at least one if any is left. */
  next(maxBytes: number): ReplayStep {
    const { cursor } = this;
    if (this.last > 0 || this.chosenSent < this.chosen.length) {
      const entries = this.last > 0 ? this.nextEarlier(maxBytes) : this.nextChosen(maxBytes);
      if (entries.length > 0) return { missed: [], cursor, entries, earlier: true, done: false };
      this.last = 0;
    }
    const { history, timeline } = this.ledger;
    const channels = new Set(this.topics.length > 0 ? [history.outages] : []);
    const missed = this.topics.filter((topic) => {
      const matching = history.matching(topic);
      for (const channel of matching) channels.add(channel);
      return this.isNewLoss(topic, matching) || this.foreign;
    });
    this.foreign = false;
    const spans = Array.from(channels, (channel): Span => {
      // What is held from before a loss is left out: the announcement would not be at the loss's place.
      const since = channel === history.outages ? timeline.floor : this.ledger.watchedSince(channel.name);
      return [channel, channel.indexAfter(Math.max(this.position, since)), timeline.position];
    });
    const { entries, more } = merge(spans, maxBytes);
    this.position = entries.at(-1)?.position ?? this.position;
    this.cursor = entries.at(-1)?.cursor ?? cursor;
    return { missed, cursor, entries, earlier: false, done: !more };
  }

  private isNewLoss(topic: string, matching: ChannelHistory[]): boolean {
    let lostThrough = this.ledger.watchedSince(topic);
    if (isWildcard(topic) || matching.length === 0) {
      lostThrough = Math.max(lostThrough, this.ledger.history.watermark);
    }
    for (const channel of matching) lostThrough = Math.max(lostThrough, channel.lostThrough);
    if (lostThrough <= Math.max(this.position, this.announced.get(topic) ?? -1)) return false;
    this.announced.set(topic, lostThrough);
    return true;
  }

  private nextChosen(maxBytes: number): Entry[] {
    const entries: Entry[] = [];
    let bytes = 0;
    while (this.chosenSent < this.chosen.length && entries.length < MAX_STEP_ENTRIES && bytes < maxBytes) {
      const { channel: name, position } = this.chosen[this.chosenSent++] as Bookmark;
      const [channel] = this.topics.includes(name) ? this.ledger.history.matching(name) : [];
      const index = channel?.indexAfter(position) ?? 0;
      const entry = index > 0 ? channel?.at(index - 1) : undefined;
      if (entry?.position !== position) continue;
      entries.push(entry);
      bytes += entry.bytes.length;
    }
    return entries;
  }

  private nextEarlier(maxBytes: number): Entry[] {
    const channels = new Set(this.topics.flatMap((topic) => this.ledger.history.matching(topic)));
    const spans = Array.from(channels, (channel): Span => {
      let index = channel.indexAfter(this.position);
      for (let wanted = this.last; wanted > 0 && index > 0; ) {
        if (channel.at(--index).kind === 'message') wanted--;
      }
      return [channel, Math.max(index, channel.indexAfter(this.earlierPosition)), this.position];
    });
    const { entries } = merge(spans, maxBytes, 'message');
    this.earlierPosition = entries.at(-1)?.position ?? this.earlierPosition;
    return entries;
  }
}

/** The first entries of several channels, in the node's order. */
function merge(spans: Span[], maxBytes: number, only?: Entry['kind']): { entries: Entry[]; more: boolean } {
  const entries: Entry[] = [];
  // Once a step's worth is in hand, nothing beyond the last of it need be looked at.
  let cutoff = Number.POSITIVE_INFINITY;
  const narrow = (): void => {
    entries.sort((a, b) => a.position - b.position);
    let [count, bytes] = [0, 0];
    while (count < entries.length && count < MAX_STEP_ENTRIES && bytes < maxBytes) {
      bytes += (entries[count++] as Entry).bytes.length;
    }
    if (count === entries.length) return;
    entries.length = count;
    cutoff = (entries[count - 1] as Entry).position;
  };
  for (const [channel, first, upTo] of spans) {
    for (let index = first; index < channel.length; index++) {
      const entry = channel.at(index);
      if (entry.position > upTo || entry.position > cutoff) break;
      if (only && entry.kind !== only) continue;
      if (entries.push(entry) === 2 * MAX_STEP_ENTRIES) narrow();
    }
  }
  narrow();
  return { entries, more: cutoff !== Number.POSITIVE_INFINITY };
}
