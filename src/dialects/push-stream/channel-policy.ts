import type { Message } from '../../../brokers/broker.js';
import type { Subscription } from '../../delivery/admission/subscription.js';
import type { ServerParts } from '../../http/server-parts.js';
import { ChannelDirectory, type SubscriberCounts } from '../nginx/channel-directory.js';
import { retentionMeta } from '../nginx/retention.js';
import { ChannelList } from './channel-list.js';
import { EventsChannel } from './events-channel.js';
import { ExplainedRefusal } from './explained-refusal.js';
import type { StreamRouteSettings } from './route-settings.js';

/** What one route's handler works with. All routes share the parts and the policy. */
export interface StreamRoute {
  parts: ServerParts;
  policy: ChannelPolicy;
  settings: StreamRouteSettings;
}

/** The module's rules about channels: which exist, who may create one, and how many there may be. */
export class ChannelPolicy {
  readonly directory: ChannelDirectory;
  readonly list: ChannelList;
  readonly eventsChannelId: string;
  /** Whether letting a subscriber in depends on the others. */
  readonly needsCounts: boolean;
  private readonly events: EventsChannel | undefined;
  private readonly limitsChannels: boolean;
  private readonly watchesCreation: boolean;

  constructor(
    private readonly parts: ServerParts,
    private readonly shared: StreamRouteSettings,
  ) {
    // A message from a broker came by no publisher's route, and is always stored.
    const count = shared.maxMessagesStoredPerChannel || Number.POSITIVE_INFINITY;
    this.directory = new ChannelDirectory(parts, { ...shared.retention, count });
    this.events = shared.eventsChannelId ? new EventsChannel(parts, this.directory, shared) : undefined;
    this.limitsChannels = shared.maxNumberOfChannels > 0 || shared.maxNumberOfWildcardChannels > 0;
    this.watchesCreation = this.limitsChannels || this.events !== undefined;
    this.eventsChannelId = shared.eventsChannelId;
    this.needsCounts = this.watchesCreation || shared.maxSubscribersPerChannel > 0;
    this.list = new ChannelList(this.directory, this.exists.bind(this), this.isWildcard.bind(this));
    if (this.events) this.list.add(shared.eventsChannelId);
    parts.hub.on('change', (change) => change.type === 'message' && this.list.note(change.message.channel));
    parts.hub.on('control', (control) => {
      if (control.type === 'delete' && control.channel !== this.eventsChannelId)
        this.list.delete(control.channel);
    });
  }

  exists(channel: string, counts: SubscriberCounts): boolean {
    if (channel === this.eventsChannelId) return true;
    return this.directory.exists(channel, counts, this.shared.channelInactivityTime);
  }

  /** The module's wildcard channels are no patterns. They are counted apart, and need no message to be subscribed to. */
  isWildcard(channel: string): boolean {
    const prefix = this.shared.wildcardChannelPrefix;
    return prefix !== '' && channel.startsWith(prefix);
  }

  /** Gives what `checkSubscription` needs to know of the other subscribers and channels. */
  async prepareSubscription(
    names: readonly string[],
    settings: StreamRouteSettings,
  ): Promise<SubscriberCounts> {
    const counts = await this.countsForCreation(names);
    if (this.events && names.includes(this.eventsChannelId)) {
      // The module creates a subscriber's channels before it subscribes, so it does not hear of that itself.
      this.checkSubscription(names, settings, counts);
      await this.events.sent;
    }
    return counts;
  }

  /** Throws unless the route may subscribe to these now. */
  checkSubscription(
    names: readonly string[],
    settings: StreamRouteSettings,
    counts: SubscriberCounts | undefined,
  ): void {
    const { eventsChannelId, wildcardChannelMaxQtd: most, maxSubscribersPerChannel } = settings;
    if (names.includes(eventsChannelId) && !settings.allowConnectionsToEventsChannel) {
      throw new ExplainedRefusal(403, 'Subscription to events channel is not allowed.');
    }
    const plain = names.filter((name) => !this.isWildcard(name));
    if (most > 0 && (names.length - plain.length > most || plain.length === 0)) {
      throw new ExplainedRefusal(403, 'Subscribed too much wildcard channels.');
    }
    const isAuthorized = (name: string): boolean =>
      name === eventsChannelId || this.directory.hasStored(name);
    if (settings.authorizedChannelsOnly && !plain.every(isAuthorized)) {
      throw new ExplainedRefusal(403, 'Subscriber could not create channels.');
    }
    if (!counts) return;
    if (maxSubscribersPerChannel > 0 && names.some((name) => counts.of(name) >= maxSubscribersPerChannel)) {
      throw new ExplainedRefusal(403, 'Subscribers limit per channel has been exceeded.');
    }
    this.create(names, counts);
  }

  /** Keeps a subscriber's channels from expiring, and announces when it subscribes and leaves. */
  follow(subscription: Subscription): void {
    for (const channel of subscription.topics) {
      this.directory.visit(channel);
      this.list.note(channel);
    }
    this.events?.follow(subscription);
  }

  checkChange(names: readonly string[]): void {
    if (names.includes(this.shared.eventsChannelId)) {
      throw new ExplainedRefusal(403, 'Only internal routines can change events channel.');
    }
  }

  async publish(
    names: readonly string[],
    message: Omit<Message, 'channel'>,
    settings: StreamRouteSettings,
  ): Promise<void> {
    const merged = { ...message.meta, ...retentionMeta(settings.retention, this.directory.retention) };
    const meta = Object.keys(merged).length > 0 ? merged : undefined;
    const messages = names.map((channel) => ({ ...message, channel, meta }));
    for (const one of messages) this.parts.publisher.check(one);
    if (this.watchesCreation) this.create(names, await this.countsForCreation(names));
    await this.directory.publish(messages);
  }

  /** Says whether any of them existed. The control message goes out anyway: another node may have subscribers. */
  async delete(names: readonly string[], text: string | undefined): Promise<boolean> {
    const counts = await this.directory.countSubscribers(names);
    const existing = names.filter((name) => this.exists(name, counts));
    await this.directory.tellNodes(...names.map((channel) => ({ type: 'delete' as const, channel, text })));
    this.events?.announce('channel_destroyed', existing);
    return existing.length > 0;
  }

  private async countsForCreation(names: readonly string[]): Promise<SubscriberCounts> {
    if (this.limitsChannels) await this.list.refresh();
    return this.directory.countSubscribers(names);
  }

  private create(names: readonly string[], counts: SubscriberCounts): void {
    const { eventsChannelId, maxNumberOfChannels, maxNumberOfWildcardChannels } = this.shared;
    const { list } = this;
    const fresh = names.filter((name) => !this.exists(name, counts));
    for (const isWildcard of [false, true]) {
      const most = isWildcard ? maxNumberOfWildcardChannels : maxNumberOfChannels;
      const added = fresh.filter((name) => this.isWildcard(name) === isWildcard && !list.names.has(name));
      const own = this.events && this.isWildcard(eventsChannelId) === isWildcard ? 1 : 0;
      if (most > 0 && added.length > 0 && added.length + list.count(isWildcard) - own > most) {
        throw new ExplainedRefusal(403, 'Number of channels were exceeded.');
      }
    }
    // From here they exist, though their first message is still on its way through the broker.
    for (const channel of fresh) this.directory.visit(channel);
    if (this.limitsChannels) for (const channel of fresh) list.add(channel);
    this.events?.announce('channel_created', fresh);
  }
}
