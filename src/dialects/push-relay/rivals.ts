import { randomUUID } from 'node:crypto';
import type { Directory } from '../../channels/directory.js';
import type { Hub } from '../../hub/hub.js';
import type { Poll } from '../../sse/poll.js';

/** Concurrency `last`: a newcomer turns away all who wait on its channel, in every worker and on every node. */
export class Rivals {
  /** For each waiting poll, the name in its own order while that is on its way, else `''`. */
  private readonly polls = new WeakMap<object, string>();

  constructor(
    private readonly hub: Hub,
    private readonly directory: Directory,
  ) {
    hub.on('control', (control) => control.type === 'displace' && this.displace(control.channel, control.by));
  }

  /** A poll that a newcomer may turn away. */
  add(poll: Poll): void {
    this.polls.set(poll, '');
  }

  /** Of two that claim a channel at once, the one whose order the broker put last stays. */
  async claim(channel: string, poll: Poll): Promise<void> {
    const by = randomUUID();
    this.polls.set(poll, by);
    // With the broker down it still holds in this process.
    await this.directory.order({ type: 'displace', channel, by }).catch(() => this.displace(channel, by));
    this.add(poll);
  }

  private displace(channel: string, by: string): void {
    for (const subscriber of [...(this.hub.audience.of(channel) ?? [])]) {
      const name = this.polls.get(subscriber);
      if (name === by) this.add(subscriber as Poll);
      else if (name === '') (subscriber as Poll).dismiss({ status: 409 });
    }
  }
}
