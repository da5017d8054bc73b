import { randomUUID } from 'node:crypto';
import { ownCopy } from '../../../brokers/topic.js';
import { PendingCalls } from '../../base/waiting/pending-calls.js';
import type { HeldPoll } from '../../delivery/held-poll.js';
import type { Hub } from '../../hub/hub.js';
import type { ChannelDirectory } from '../nginx/channel-directory.js';
import { followControls } from '../nginx/controls.js';

/** What a claim takes on its way to the broker and back, with room to spare. */
const CLAIM_BYTES = 8 * 1024;

/** Concurrency `last`: a newcomer turns away all who wait on its channel, in every worker and on every node. */
export class ExclusiveSubscribers {
  /** Each channel's waiting polls. The value is the id of the poll's claim until that is back from the broker, then `''`. */
  private readonly waiting = new Map<string, Map<HeldPoll, string>>();
  private readonly claims = new PendingCalls('the broker');

  constructor(
    hub: Hub,
    private readonly directory: ChannelDirectory,
  ) {
    followControls(
      hub,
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
  claim(channel: string, poll: HeldPoll): void {
    const by = randomUUID();
    this.rename(channel, poll, by);
    // Held weakly, or a slow broker would keep the request in memory after its client has gone.
    void this.send(ownCopy(channel), by, new WeakRef(poll));
  }

  private async send(channel: string, by: string, claimant: WeakRef<HeldPoll>): Promise<void> {
    try {
      await this.claims.run(CLAIM_BYTES, () => this.directory.tellNodes({ type: 'displace', channel, by }));
    } catch {
      // If the broker is down or far behind, the claim still applies within this process.
      this.displace(channel, by);
    }
    const poll = claimant.deref();
    if (poll) this.rename(channel, poll, '');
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
