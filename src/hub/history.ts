import { covers, isWildcard } from '../../brokers/topic.js';
import { ChannelHistory, type SavedChannel } from './channel-history.js';
import type { Clock } from './clock.js';
import { type Entry, EVERY_CHANNEL } from './entry.js';
import { SizeClasses } from './size-classes.js';

export interface HistoryOptions {
  historySize: number;
  historyTtl: number;
  historyBytes: number;
}

export interface SavedHistory {
  watermark: number;
  outages: SavedChannel;
  channels: SavedChannel[];
}

const MAX_OUTAGES = 1000;

/** One emptied channel is remembered for each so many bytes of history: an eighth more memory at worst. */
const BYTES_PER_EMPTY_CHANNEL = 2048;

/** Recent entries by channel, within limits of count, age and bytes, and what was evicted to keep them. */
export class History {
  bytes = 0;
  entries = 0;
  /** A channel of which nothing is remembered may have had entries up to this position. */
  watermark = 0;
  /** The gaps that concern every channel. */
  readonly outages = new ChannelHistory(EVERY_CHANNEL, 0);
  private readonly channels = new Map<string, ChannelHistory>();
  private readonly sizes = new SizeClasses();

  constructor(
    private readonly options: HistoryOptions,
    private readonly clock: Clock,
    saved?: SavedHistory,
  ) {
    if (!saved) return;
    this.outages.lostThrough = saved.outages.lostThrough;
    for (const entry of saved.outages.entries) this.outages.push(entry);
    for (const { name, lostThrough, entries } of saved.channels) {
      const channel = this.open(name);
      channel.lostThrough = lostThrough;
      this.update(channel);
      for (const entry of entries) this.update(channel, entry);
    }
    this.watermark = saved.watermark;
  }

  add(entry: Entry): void {
    if (entry.channel === EVERY_CHANNEL) {
      this.outages.push(entry);
      this.outages.trim(MAX_OUTAGES, Number.NEGATIVE_INFINITY);
      return;
    }
    this.update(this.channels.get(entry.channel) ?? this.open(entry.channel), entry);
    // The largest channels give way, so that a busy one cannot push a quiet one out.
    while (this.bytes > this.options.historyBytes) {
      const largest = this.sizes.largest() as ChannelHistory;
      this.update(largest, undefined, largest.length - 1);
    }
    this.forgetEmpty();
  }

  /** The remembered channels that a topic covers, without their expired entries. */
  matching(topic: string): ChannelHistory[] {
    const found: ChannelHistory[] = [];
    for (const channel of isWildcard(topic) ? this.channels.values() : [this.channels.get(topic)]) {
      if (channel && covers(topic, channel.name)) found.push(channel);
    }
    const expiry = this.expiry();
    for (const channel of found) {
      if (channel.length > 0 && channel.at(0).time <= expiry) this.update(channel);
    }
    return found;
  }

  /** Drops a channel without raising the watermark: the caller accounts for the loss. */
  drop(channel: ChannelHistory): void {
    this.bytes -= channel.bytes;
    this.entries -= channel.length;
    this.sizes.remove(channel);
    this.channels.delete(channel.name);
  }

  /** Evicts all of a channel's entries. */
  clear(name: string): void {
    const channel = this.channels.get(name);
    if (channel) this.update(channel, undefined, 0);
  }

  /** Frees what has expired. */
  sweep(): void {
    this.matching(EVERY_CHANNEL);
    this.forgetEmpty();
  }

  save(): SavedHistory {
    const channels = Array.from(this.channels.values(), (channel) => channel.save());
    return { watermark: this.watermark, outages: this.outages.save(), channels };
  }

  private open(name: string): ChannelHistory {
    const channel = new ChannelHistory(name, this.watermark);
    this.channels.set(name, channel);
    return channel;
  }

  /** Adds an entry if one is given, applies the limits of count and age, and keeps the totals. */
  private update(channel: ChannelHistory, entry?: Entry, count: number = this.options.historySize): void {
    const { bytes, length } = channel;
    if (entry) channel.push(entry);
    channel.changedAt = this.clock.now();
    channel.trim(count, channel.changedAt - this.options.historyTtl * 1000);
    this.bytes += channel.bytes - bytes;
    this.entries += channel.length - length;
    this.sizes.file(channel);
  }

  private forgetEmpty(): void {
    const { empty } = this.sizes;
    const most = Math.max(16, this.options.historyBytes / BYTES_PER_EMPTY_CHANNEL);
    while (empty.oldest && (empty.length > most || empty.oldest.changedAt <= this.expiry())) {
      this.watermark = Math.max(this.watermark, empty.oldest.lostThrough);
      this.drop(empty.oldest);
    }
  }

  private expiry(): number {
    return this.clock.now() - this.options.historyTtl * 1000;
  }
}
