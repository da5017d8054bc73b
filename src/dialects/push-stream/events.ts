import type { Directory } from '../../channels/directory.js';
import type { Core } from '../../core.js';
import type { Location } from './location.js';

type EventType = 'channel_created' | 'channel_destroyed' | 'client_subscribed' | 'client_unsubscribed';

/** The end of channels beyond this many goes unannounced, unless they are deleted. */
const MAX_WATCHED = 250_000;
const MAX_SWEEP_SECONDS = 10;

/** The events channel. Each process announces what happens at its own routes, through the broker. */
export class Events {
  /** The channels whose creation was announced here, so that their lapse is too. */
  private readonly watched = new Set<string>();

  constructor(
    private readonly core: Core,
    private readonly directory: Directory,
    private readonly shared: Location,
  ) {
    const seconds = Math.max(0.05, Math.min(shared.channelInactivityTime, MAX_SWEEP_SECONDS));
    const timer = setInterval(() => this.sweep().catch(this.failed), seconds * 1000).unref();
    core.onClose(() => clearInterval(timer));
    core.hub.on('control', (control) => control.type === 'delete' && this.watched.delete(control.channel));
  }

  announce(type: EventType, channels: readonly string[]): void {
    const { eventsChannelId } = this.shared;
    for (const channel of channels) {
      if (channel === eventsChannelId) continue;
      if (type === 'channel_created' && this.watched.size < MAX_WATCHED) this.watched.add(channel);
      const payload = Buffer.from(`{"type": "${type}", "channel": ${JSON.stringify(channel)}}`);
      // The caller may be in the middle of a change to the hub, which must not start another.
      queueMicrotask(() => {
        this.core.publisher.send([{ channel: eventsChannelId, event: type, payload }]).catch(this.failed);
      });
    }
  }

  private async sweep(): Promise<void> {
    if (this.watched.size === 0) return;
    const census = await this.directory.census();
    const lapsed = [...this.watched].filter(
      (channel) => !this.directory.exists(channel, census, this.shared.channelInactivityTime),
    );
    for (const channel of lapsed) this.watched.delete(channel);
    this.announce('channel_destroyed', lapsed);
  }

  private readonly failed = (error: Error): void => {
    this.core.log.debug({ cause: error.message }, 'an event was not sent to the events channel');
  };
}
