import type { Context } from 'koa';
import type { Message } from '../../../brokers/broker.js';
import { ownCopy } from '../../../brokers/topic.js';
import { eachInTurns, nextTurn, paced } from '../../base/pacing.js';
import { Refusal } from '../../base/refusal.js';
import type { Subscription } from '../../delivery/admission/subscription.js';
import type { KeptReading } from '../../http/kept-readings.js';
import type { ServerParts } from '../../http/server-parts.js';
import type { Entry } from '../../hub/entry.js';
import { controlMessage } from '../../hub/input/control.js';
import { ChannelCatalog, type Stamp } from './channel-catalog.js';
import { ChannelSeats } from './channel-seats.js';
import type { NginxControl } from './controls.js';
import { PublishReceipts } from './publish-receipts.js';
import { type Retention, retentionOf } from './retention.js';

/** Beyond this the earliest visits are forgotten. */
const MAX_VISITS = 100_000;

/** What one request hands the broker at once. A large message to many channels goes in several steps. */
const STEP_BYTES = 4 * 2 ** 20;

export type StampedEntry = Entry & { readonly note: Stamp };

/** The node's subscribers of every protocol, by the topic that they named. */
export interface SubscriberCounts {
  of(channel: string): number;
  /** The copy of all workers' channels that these counts keep in memory, if any. */
  reading?: KeptReading | undefined;
}

/** The same for every topic. */
export interface AllSubscriberCounts extends SubscriberCounts {
  topics(): string[];
}

/**
 * Channels as things that exist, hold messages and can be deleted, for protocols that see them so. It is a view
 * of the hub. All that it keeps is when this process was last asked for each channel.
 */
export class ChannelDirectory {
  readonly catalog: ChannelCatalog;
  readonly visits = new Map<string, number>();
  private readonly receipts: PublishReceipts;
  /** Only in a worker. */
  private readonly seats: ChannelSeats | undefined;

  /** `retention` holds for messages that carry none of their own. */
  constructor(
    private readonly parts: ServerParts,
    readonly retention: Retention,
  ) {
    this.catalog = ChannelCatalog.of(parts.hub);
    this.receipts = new PublishReceipts(parts.hub);
    this.seats = parts.primaryLimits && new ChannelSeats(parts.primaryLimits);
    parts.hub.on('control', (control) => {
      if (control.type !== 'delete') return;
      this.visits.delete(control.channel);
      this.seats?.freeAll(control.channel);
    });
  }

  /** The position of the newest entry of any channel. */
  get position(): number {
    return this.parts.hub.store.timeline.position;
  }

  /** A channel's stored messages, newest first. `onLook` is called for each entry that it passes, stored or not. */
  *stored(channel: string, onLook?: () => void): Generator<StampedEntry, undefined> {
    const [history] = this.parts.hub.store.history.matching(channel);
    if (!history) return;
    const [second, channelRank] = this.catalog.records.get(channel)?.consumed ?? [-1, 0];
    const now = Date.now();
    let room = Number.POSITIVE_INFINITY;
    for (let index = history.length - 1; index >= 0 && room > 0; index--) {
      onLook?.();
      const entry = history.at(index);
      const stamp = entry.note as Stamp | undefined;
      const { count, seconds } = retentionOf(entry.meta, this.retention);
      if (!stamp || count === 0) continue;
      if (stamp.second < second || (stamp.second === second && stamp.channelRank <= channelRank)) return;
      // A message's `count` also limits how many older ones stay stored.
      room = Math.min(room, count) - 1;
      if (now - entry.time < seconds * 1000) yield entry as StampedEntry;
    }
  }

  /** Tells which entries are stored at present, of those that follow one that `stored` has given. */
  storedTest(): (entry: Entry) => boolean {
    const now = Date.now();
    return (entry) => {
      const { count, seconds } = retentionOf(entry.meta, this.retention);
      return entry.note !== undefined && count > 0 && now - entry.time < seconds * 1000;
    };
  }

  /** The position of the channel's newest entry, stored or not, or 0. */
  newestPosition(channel: string): number {
    const [history] = this.parts.hub.store.history.matching(channel);
    return history?.length ? history.at(history.length - 1).position : 0;
  }

  countStored(channel: string): number {
    let count = 0;
    for (const _ of this.stored(channel)) count++;
    return count;
  }

  countPublished(channel: string): number {
    return this.catalog.records.get(channel)?.latest?.serial ?? 0;
  }

  hasStored(channel: string): boolean {
    return !this.stored(channel).next().done;
  }

  /** With one process the counts stay live, so a check and the subscription that follows it are one step. */
  async countSubscribers(channels: readonly string[]): Promise<SubscriberCounts> {
    const { countOnNode, hub } = this.parts;
    const counts = await countOnNode?.(channels);
    const node = counts && new Map(channels.map((channel, index) => [channel, counts[index]]));
    return { of: (channel) => Math.max(node?.get(channel) ?? 0, hub.subscribers.of(channel)?.size ?? 0) };
  }

  /** With workers this gathers every channel of each, so it is only for work that looks at them all. */
  async countAllSubscribers(): Promise<AllSubscriberCounts> {
    const { options, hub } = this.parts;
    const node = options.workers > 1 ? await this.askWorkers() : undefined;
    return {
      of: (channel) => Math.max(node?.counts.get(channel) ?? 0, hub.subscribers.of(channel)?.size ?? 0),
      topics: () => (node ? [...node.counts.keys()] : hub.subscribers.names()),
      reading: node,
    };
  }

  /** Seats a newcomer where channels allow `most` subscribers, if not 0. Without a seat, its counts show them full. */
  async seat(subscription: Subscription, most: number, counts: SubscriberCounts): Promise<SubscriberCounts> {
    if (!this.seats || most === 0 || (await this.seats.take(subscription, most))) return counts;
    return { ...counts, of: (channel) => Math.max(counts.of(channel), most) };
  }

  /** A channel with no message and no subscriber exists for `idleSeconds` after it was last used. */
  exists(channel: string, counts: SubscriberCounts, idleSeconds: number): boolean {
    const never = Number.NEGATIVE_INFINITY;
    const usedAt = Math.max(
      this.catalog.records.get(channel)?.activeAt ?? never,
      this.visits.get(channel) ?? never,
    );
    return Date.now() - usedAt < idleSeconds * 1000 || counts.of(channel) > 0 || this.hasStored(channel);
  }

  /** Lists that between them have every channel that may exist. Each is made when it is asked for. */
  *known(counts: AllSubscriberCounts): Generator<string[]> {
    yield [...this.catalog.records.keys()];
    yield [...this.visits.keys()];
    yield counts.topics().filter((topic) => !topic.endsWith('*'));
  }

  /** Notes that a subscriber has asked for a channel. */
  visit(channel: string): void {
    const now = Date.now();
    // Moving one key of a large map to its end again and again is slow, so a busy channel moves once a second.
    const hasMoved = Math.floor((this.visits.get(channel) ?? 0) / 1000) === Math.floor(now / 1000);
    if (!hasMoved) this.visits.delete(channel);
    this.visits.set(ownCopy(channel), now);
    if (this.visits.size <= MAX_VISITS) return;
    for (const name of [...this.visits.keys()].slice(0, MAX_VISITS / 10)) this.visits.delete(name);
  }

  /**
   * Admits a subscriber, waits for `prepare`, then runs `serve`, which must give the subscription an owner
   * or throw. It runs in one step, so no message can arrive between its reading history and subscribing.
   */
  async admit<Prepared>(
    ctx: Context,
    channels: readonly string[],
    prepare: (subscription: Subscription) => Promise<Prepared>,
    serve: (subscription: Subscription, prepared: Prepared) => void,
  ): Promise<void> {
    const subscription = await this.parts.admission.admit(ctx, channels);
    try {
      if (subscription.hearsLists) throw new Refusal(400, 'this protocol has no presence lists; ask at /sse');
      const prepared = await this.parts.admission.prepare(ctx.req, () => prepare(subscription));
      if (!subscription.isActive) throw new Refusal(503, 'access changed while subscribing; try again');
      // Old messages that are still being loaded from the log would reach it as new ones.
      if (this.parts.hub.isFilling) throw new Refusal(503, "the broker's log is still being read");
      serve(subscription, prepared);
    } finally {
      if (!subscription.owner) subscription.release();
    }
  }

  /** Resolves when the messages have reached this process's history. */
  publish(messages: readonly Message[]): Promise<void> {
    const { hub, publisher } = this.parts;
    for (const message of messages) publisher.check(message);
    const heard = messages.map(({ channel }) => channel).filter((channel) => hub.store.hears(channel));
    return this.receipts.after(heard, () => this.send(messages));
  }

  /** Sends control messages to every node, and resolves when this process has applied them. */
  tellNodes(...controls: NginxControl[]): Promise<void> {
    const messages = controls.map(controlMessage<NginxControl>);
    const texts = messages.map(({ payload }) => payload.toString());
    return this.receipts.after(texts, () => this.send(messages));
  }

  private async send(messages: readonly Message[]): Promise<void> {
    const { publisher } = this.parts;
    const perStep = Math.ceil(STEP_BYTES / (messages[0]?.payload.length || 1));
    await publisher.send(messages.slice(0, perStep));
    for (let sent = perStep; sent < messages.length; sent += perStep) {
      await nextTurn();
      await publisher.send(messages.slice(sent, sent + perStep)).catch(() => {
        const cause = `the broker failed after ${sent} of the ${messages.length} channels`;
        throw new Refusal(504, `${cause}; sending again would repeat those`);
      });
    }
  }

  private readonly askWorkers = paced(async () => {
    const counts = new Map<string, number>();
    const { channels, channelCount } = await this.parts.channels.list();
    await eachInTurns(channels, ([topic, count]) => counts.set(topic, count));
    return { counts, channelCount };
  });
}
