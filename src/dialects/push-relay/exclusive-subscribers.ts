import { randomUUID } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import type { HeldPoll } from '../../delivery/held-poll.js';
import type { ServerParts } from '../../http/server-parts.js';
import type { ChannelDirectory } from '../nginx/channel-directory.js';
import { followControls } from '../nginx/controls.js';

/** Concurrency `last`: a newcomer turns away all who wait on its channel, in every worker and on every node. */
export class ExclusiveSubscribers {
  /** Each channel's waiting polls. The value is the id of the poll's claim until that is back from the broker, then `''`. */
  private readonly waiting = new Map<string, Map<HeldPoll, string>>();

  constructor(
    private readonly parts: Pick<ServerParts, 'hub' | 'admission'>,
    private readonly directory: ChannelDirectory,
  ) {
    followControls(
      parts.hub,
      (control) => control.type === 'displace' && this.displace(control.channel, control.by),
    );
  }

  /** Notes a poll that a newcomer may turn away. Call the result when it has ended. */
  add(channel: string, poll: HeldPoll): () => void {
    const polls = this.waiting.get(channel) ?? new Map();
    this.waiting.set(channel, polls.set(poll, ''));
    return () => {
      if (polls.delete(poll) && polls.size === 0) this.waiting.delete(channel);
    };
  }

  /** Of two that claim a channel at once, the one whose claim the broker put last stays. */
  async claim(channel: string, poll: HeldPoll, req: IncomingMessage): Promise<void> {
    const by = randomUUID();
    this.rename(channel, poll, by);
    // If the broker is down or far behind, the claim still applies within this process.
    await this.parts.admission
      .prepare(req, () => this.directory.tellNodes({ type: 'displace', channel, by }))
      .catch(() => this.displace(channel, by));
    this.rename(channel, poll, '');
  }

  private rename(channel: string, poll: HeldPoll, name: string): void {
    const polls = this.waiting.get(channel);
    if (polls?.has(poll)) polls.set(poll, name);
  }

  private displace(channel: string, by: string): void {
    for (const [poll, name] of this.waiting.get(channel) ?? []) {
      if (name === by) this.rename(channel, poll, '');
      else if (name === '') poll.dismiss({ status: 409 });
    }
  }
}
