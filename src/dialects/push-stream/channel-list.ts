import { eachInTurns, paced } from '../../base/pacing.js';
import type { ChannelDirectory, SubscriberCounts } from '../nginx/channel-directory.js';

/** How long a count is reused, for each hundred channels that it had to look at. */
const GOOD_MS_PER_HUNDRED = 5;

/**
 * The channels that exist, for the totals and their limits. A channel lapses with no event, so only a look at all
 * of them can tell. Between two looks, those that are created or deleted are noted one by one.
 */
export class ChannelList {
  readonly names = new Set<string>();
  private wildcards = 0;
  private goodUntil = 0;
  private isCounting = false;

  constructor(
    private readonly directory: ChannelDirectory,
    private readonly exists: (channel: string, counts: SubscriberCounts) => boolean,
    private readonly isWildcard: (channel: string) => boolean,
  ) {}

  /** How many have the wildcard prefix, or how many have not. */
  count(isWildcard: boolean): number {
    return isWildcard ? this.wildcards : this.names.size - this.wildcards;
  }

  add(channel: string): void {
    if (this.names.has(channel)) return;
    this.names.add(channel);
    if (this.isWildcard(channel)) this.wildcards++;
  }

  /** Notes a channel that was used. Where the next reader will count again anyway, nothing needs to be kept. */
  note(channel: string): void {
    if (this.isCounting || performance.now() < this.goodUntil) this.add(channel);
  }

  delete(channel: string): void {
    if (this.names.delete(channel) && this.isWildcard(channel)) this.wildcards--;
  }

  /** Counts again, unless there are many channels and they were counted a moment ago. */
  async refresh(): Promise<void> {
    if (performance.now() >= this.goodUntil) await this.recount();
  }

  readonly recount = paced(async () => {
    const counts = await this.directory.countAllSubscribers();
    this.isCounting = true;
    let most = 0;
    const recheck = (name: string): void => (this.exists(name, counts) ? this.add(name) : this.delete(name));
    await eachInTurns(this.names, recheck);
    for (const names of this.directory.known(counts)) {
      most = Math.max(most, names.length);
      await eachInTurns(names, (name) => this.names.has(name) || recheck(name));
    }
    this.isCounting = false;
    this.goodUntil = performance.now() + Math.floor(most / 100) * GOOD_MS_PER_HUNDRED;
  });
}
