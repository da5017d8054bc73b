import { eachInTurns, nextTurn, paced } from '../../base/pacing.js';
import type { Subscription } from '../../delivery/admission/subscription.js';
import type { ServerParts } from '../../http/server-parts.js';
import type { ChannelDirectory } from '../nginx/channel-directory.js';
import type { StreamRouteSettings } from './route-settings.js';

type EventType = 'channel_created' | 'channel_destroyed' | 'client_subscribed' | 'client_unsubscribed';

/** The end of channels beyond this many goes unannounced, unless they are deleted. */
const MAX_WATCHED = 250_000;
const MAX_SWEEP_SECONDS = 4;
const LAPSES_PER_TURN = 500;

/** The events channel. Each process announces what happens at its own routes, through the broker. */
export class EventsChannel {
  /** Resolves when the latest announcement has come back from the broker, or has failed. */
  sent: Promise<void> = Promise.resolve();
  /** The channels whose creation was announced here, so that their lapse is too. */
  private readonly watched = new Set<string>();
  /** Each channel's subscribers whose leaving has not been announced yet. */
  private readonly subscribers = new Map<string, Set<Subscription>>();

  constructor(
    private readonly parts: ServerParts,
    private readonly directory: ChannelDirectory,
    private readonly shared: StreamRouteSettings,
  ) {
    const seconds = Math.max(0.05, Math.min(shared.channelInactivityTime, MAX_SWEEP_SECONDS));
    const timer = setInterval(() => this.announceLapses().catch(this.failed), seconds * 1000).unref();
    parts.onClose(() => clearInterval(timer));
    parts.hub.on('control', (control) => control.type === 'delete' && this.deleted(control.channel));
  }

  /** Announces a subscriber now, and again when it leaves. */
  follow(subscription: Subscription): void {
    const { topics } = subscription;
    for (const channel of topics)
      this.subscribers.set(channel, (this.subscribers.get(channel) ?? new Set()).add(subscription));
    this.announce('client_subscribed', topics);
    subscription.onRelease(() => {
      const left = topics.filter((channel) => this.subscribers.get(channel)?.delete(subscription));
      for (const channel of left)
        if (this.subscribers.get(channel)?.size === 0) this.subscribers.delete(channel);
      this.announce('client_unsubscribed', left);
    });
  }

  announce(type: EventType, channels: readonly string[]): void {
    const { eventsChannelId } = this.shared;
    const others = channels.filter((channel) => channel !== eventsChannelId);
    if (others.length === 0) return;
    const messages = others.map((channel) => {
      if (type === 'channel_created' && this.watched.size < MAX_WATCHED) this.watched.add(channel);
      const payload = Buffer.from(`{"type": "${type}", "channel": ${JSON.stringify(channel)}}`);
      return { channel: eventsChannelId, event: type, payload };
    });
    // The caller may be in the middle of a change to the hub, which must not start another.
    this.sent = Promise.resolve()
      .then(() => this.directory.publish(messages))
      .catch(this.failed);
  }

  /** A subscriber that has other channels stays, but has left this one. */
  private deleted(channel: string): void {
    this.announce('client_unsubscribed', new Array(this.subscribers.get(channel)?.size ?? 0).fill(channel));
    this.subscribers.delete(channel);
    this.watched.delete(channel);
  }

  private readonly announceLapses = paced(async () => {
    if (this.watched.size === 0) return;
    const counts = await this.directory.countAllSubscribers();
    const hasLapsed = (channel: string): boolean =>
      !this.directory.exists(channel, counts, this.shared.channelInactivityTime);
    const lapsed: string[] = [];
    await eachInTurns(this.watched, (channel) => hasLapsed(channel) && lapsed.push(channel));
    while (lapsed.length > 0) {
      // One may have been used again, or deleted, since it was looked at.
      const some = lapsed
        .splice(0, LAPSES_PER_TURN)
        .filter((name) => hasLapsed(name) && this.watched.delete(name));
      this.announce('channel_destroyed', some);
      await Promise.all([this.sent, nextTurn()]);
    }
  });

  private readonly failed = (error: Error): void => {
    this.parts.log.debug({ cause: error.message }, 'an event was not sent to the events channel');
  };
}
