import { covers, isWildcard, ownCopy, prefixOf } from '../../../brokers/topic.js';
import { type ChannelRule, ChannelRules, type RuleOptions } from '../channel-rules.js';
import type { Clock } from '../clock.js';
import { type Entry, EVERY_CHANNEL } from '../entry.js';
import { ChannelHistory, type SavedChannel } from './channel-history.js';
import { ChannelIndex } from './channel-index.js';
import { EXPIRY_BYTES, ExpiryOrder } from './expiry-order.js';
import { PositionIndex } from './position-index.js';
import { SizeClasses } from './size-classes.js';

export interface HistoryOptions extends RuleOptions {
  historyBytes: number;
}

export interface SavedHistory {
  watermarks: [match: string, position: number][];
  outages: SavedChannel;
  channels: SavedChannel[];
}

/** A topic whose channels are to be dropped. They may be too many for one turn of the event loop. */
interface Discard {
  topic: string;
  /** Later entries came under a new subscription, and stay. */
  through: number;
  applies(channel: string): boolean;
  /** The name to go on from. */
  next: string;
}

const MAX_OUTAGES = 1000;

/** The part of the limit that emptied channels may take. A tiny history remembers a few beyond it. */
const EMPTY_SHARE = 1 / 8;
const MIN_EMPTY_CHANNELS = 16;

/** As channels come and go, the table of their names keeps room for up to four times as many. */
const SPARE_TABLE_BYTES = 96;

/** Channels that are tidied before the event loop gets a turn. */
const TIDIED_PER_TURN = 2000;

/** Recent entries by channel, within limits of count, age and bytes, and what was evicted to keep them. */
export class History {
  readonly rules: ChannelRules;
  entries = 0;
  /** The gaps that concern every channel. */
  readonly outages: ChannelHistory;
  readonly order = new PositionIndex();
  private readonly channels = new Map<string, ChannelHistory>();
  private readonly index = new ChannelIndex();
  private readonly sizes: SizeClasses;
  private readonly expiries: ExpiryOrder | undefined;
  /** By each rule's `match`: a channel of which nothing is remembered may have had entries up to this position. */
  private readonly watermarks = new Map<string, number>();
  /** How long after its last entry was written an emptied channel is remembered. */
  private readonly rememberedSeconds: number;
  private readonly discards: Discard[] = [];
  private bytesWithEmpty = 0;
  private tidiedSincePause = 0;
  /** Steps of a discard that `makeRoom` took, and that freed nothing. */
  private wastedSincePause = 0;

  constructor(
    private readonly options: HistoryOptions,
    readonly clock: Clock,
    saved?: SavedHistory,
  ) {
    this.rules = new ChannelRules(options);
    const { fallback, ttls } = this.rules;
    this.outages = new ChannelHistory(EVERY_CHANNEL, 0, fallback);
    this.expiries = ttls.length > 1 ? new ExpiryOrder() : undefined;
    this.rememberedSeconds = 2 * (ttls.findLast(Number.isFinite) ?? fallback.historyTtl);
    this.sizes = new SizeClasses(options.historyBytes);
    if (saved) this.restore(saved);
  }

  /** What the channels that hold entries cost. */
  get bytes(): number {
    return this.bytesWithEmpty - this.sizes.empty.bytes;
  }

  /** The channel's record, made if need be. An entry must be added to it at once. */
  open(name: string): ChannelHistory {
    if (name === EVERY_CHANNEL) return this.outages;
    return this.channels.get(name) ?? this.create(ownCopy(name));
  }

  add(channel: ChannelHistory, entry: Entry): void {
    if (channel === this.outages) {
      channel.push(entry);
      channel.trim(MAX_OUTAGES, Number.NEGATIVE_INFINITY);
      return;
    }
    this.order.push(channel, entry.position);
    // The entry's own time spares a look at the clock.
    this.update(channel, channel.rule.historySize, entry.time, entry);
    if (channel.length === 0) this.forgetSurplus();
    if (this.isOverLimit()) this.makeRoom();
    this.order.compact(this.entries);
  }

  /** The remembered channels that a topic covers, without their expired entries. */
  matching(topic: string): ChannelHistory[] {
    const named = this.channels.get(topic);
    const found = isWildcard(topic) ? this.index.list(prefixOf(topic)) : named ? [named] : [];
    const now = this.clock.now();
    for (const channel of found) this.expire(channel, now);
    return found;
  }

  /** How many channels `matching` would give, at a fraction of its cost. */
  count(topic: string): number {
    return isWildcard(topic) ? this.index.count(prefixOf(topic)) : Number(this.channels.has(topic));
  }

  /** The latest position at which an entry of the topic may have been evicted. A replaced value does not count. */
  lostThrough(topic: string): number {
    if (!isWildcard(topic)) {
      return this.channels.get(topic)?.missedThrough ?? this.watermarkOf(this.rules.of(topic));
    }
    const forgotten = this.rules.within(topic).map((rule) => this.watermarkOf(rule));
    return Math.max(...forgotten, this.index.lostThrough(prefixOf(topic)));
  }

  /** Evicts a channel's expired entries, and says whether it had any. */
  expire(channel: ChannelHistory, now: number): boolean {
    if (channel.expiresAt > now) return false;
    this.update(channel, channel.length, now);
    return true;
  }

  /**
   * Drops, up to a position, those channels of a topic to which the test applies. It does not raise the watermark:
   * the caller accounts for the loss.
   */
  discard(topic: string, through: number, applies: Discard['applies']): void {
    this.discards.push({ topic, through, applies, next: isWildcard(topic) ? prefixOf(topic) : topic });
    this.sweep();
  }

  /** Evicts all of a channel's entries. */
  clear(name: string): void {
    const channel = this.channels.get(name);
    if (channel) this.update(channel, 0, this.clock.now());
    this.forgetSurplus();
  }

  /** Frees what has expired or was discarded. If that is much, it goes on in later turns of the event loop. */
  sweep(): void {
    if (this.tidiedSincePause === TIDIED_PER_TURN) return;
    const now = this.clock.now();
    while (this.tidiedSincePause < TIDIED_PER_TURN && (this.discardOne() || this.expireOne(now))) {
      this.tidiedSincePause++;
      this.forgetSurplus();
    }
    this.order.compact(this.entries);
    if (this.tidiedSincePause < TIDIED_PER_TURN) return;
    void this.clock.nextTurn().then(() => {
      this.tidiedSincePause = 0;
      this.wastedSincePause = 0;
      this.sweep();
    });
  }

  save(): SavedHistory {
    while (this.discardOne());
    const channels = Array.from(this.channels.values(), (channel) => channel.save());
    return { watermarks: [...this.watermarks], outages: this.outages.save(), channels };
  }

  private restore(saved: SavedHistory): void {
    for (const [match, position] of saved.watermarks) this.watermarks.set(match, position);
    this.outages.lostThrough = saved.outages.lostThrough;
    for (const entry of saved.outages.entries) this.outages.push(entry);
    const all: Entry[] = [];
    for (const { name, lostThrough, lostSecond, entries } of saved.channels) {
      const channel = this.create(name, lostThrough);
      channel.lostSecond = lostSecond;
      if (entries.length === 0) this.sizes.file(channel, channel.bytes);
      for (const entry of entries) all.push(entry);
    }
    for (const entry of all.sort((a, b) => a.position - b.position)) {
      const channel = this.open(entry.channel);
      this.order.push(channel, entry.position);
      // A copy between processes gives each entry a name of its own, which the limit does not count.
      this.update(channel, channel.rule.historySize, Number.NEGATIVE_INFINITY, {
        ...entry,
        channel: channel.name,
      });
    }
  }

  private watermarkOf(rule: ChannelRule): number {
    return this.watermarks.get(rule.match) ?? 0;
  }

  private create(name: string, lostThrough?: number): ChannelHistory {
    const rule = this.rules.of(name);
    const extraBytes = this.expiries && Number.isFinite(rule.historyTtl) ? EXPIRY_BYTES : 0;
    const channel = new ChannelHistory(name, lostThrough ?? this.watermarkOf(rule), rule, extraBytes);
    this.channels.set(name, channel);
    this.index.add(channel);
    this.bytesWithEmpty += channel.bytes;
    return channel;
  }

  /** Adds an entry if one is given, applies the limits of count and age, and keeps the totals. */
  private update(channel: ChannelHistory, count: number, now: number, entry?: Entry): void {
    const { bytes, length } = channel;
    if (entry) channel.push(entry);
    channel.trim(count, now);
    this.bytesWithEmpty += channel.bytes - bytes;
    this.entries += channel.length - length;
    this.sizes.file(channel, bytes);
    this.expiries?.file(channel);
  }

  private makeRoom(): void {
    const now = this.clock.now();
    for (this.forgetSurplus(); this.isOverLimit(); this.forgetSurplus()) {
      // What is due to go anyway goes first, as far as a short search finds it.
      if (this.discardForRoom() || this.expireOne(now)) continue;
      const giving = this.sizes.nextToEvict();
      this.update(giving, giving.length - 1, now);
    }
  }

  /** A discard may pass over any number of channels that stay. Rather than wait for that, history evicts. */
  private discardForRoom(): boolean {
    const bytes = this.bytesWithEmpty;
    if (this.wastedSincePause >= TIDIED_PER_TURN || !this.discardOne()) return false;
    if (this.bytesWithEmpty === bytes) this.wastedSincePause++;
    return true;
  }

  private isOverLimit(): boolean {
    const limit = this.options.historyBytes;
    const spare = SPARE_TABLE_BYTES * Math.max(0, this.channels.size - MIN_EMPTY_CHANNELS);
    return this.bytes + Math.min(this.sizes.empty.bytes, limit * EMPTY_SHARE) + spare > limit;
  }

  /** Frees one channel's expired entries, or one expired record, and says whether there was any. */
  private expireOne(now: number): boolean {
    const next = this.expiries ? this.expiries.first : this.order.oldest();
    if (next && this.expire(next, now)) return true;
    const empty = this.sizes.empty.channels.first;
    if (!empty || empty.lostSecond > now / 1000 - this.rememberedSeconds) return false;
    this.forget(empty);
    return true;
  }

  private discardOne(): boolean {
    const discard = this.discards.at(-1);
    if (!discard) return false;
    const channel = this.index.from(discard.next);
    if (!channel || !covers(discard.topic, channel.name)) {
      this.discards.pop();
      return true;
    }
    discard.next = `${channel.name}\0`;
    if (!discard.applies(channel.name)) return true;
    this.update(channel, channel.length - channel.indexAfter(discard.through), Number.NEGATIVE_INFINITY);
    if (channel.length === 0 && channel.lostThrough <= discard.through) this.drop(channel);
    return true;
  }

  private forgetSurplus(): void {
    const { empty } = this.sizes;
    while (
      empty.bytes > this.options.historyBytes * EMPTY_SHARE &&
      empty.channels.size > MIN_EMPTY_CHANNELS
    ) {
      this.forget(empty.channels.first as ChannelHistory);
    }
  }

  private forget(empty: ChannelHistory): void {
    this.watermarks.set(empty.rule.match, Math.max(this.watermarkOf(empty.rule), empty.lostThrough));
    this.drop(empty);
  }

  private drop(empty: ChannelHistory): void {
    this.bytesWithEmpty -= empty.bytes;
    this.sizes.remove(empty);
    this.index.remove(empty);
    this.channels.delete(empty.name);
    empty.forget();
  }
}
