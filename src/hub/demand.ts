import { type Broker, BrokerError, type Log } from '../../brokers/broker.js';
import type { Clock } from './clock.js';
import type { Change } from './feed.js';
import { TopicMap } from './topic-map.js';

/** Topics that may linger at once; beyond it the oldest is given up early. */
const MAX_LINGERING = 50_000;

/** Time for an adapter whose call has failed to report that its link is down. */
const DOWN_REPORT_MS = 100;

interface Interest {
  holders: number;
  confirmed: boolean;
  confirming: Promise<void> | undefined;
}

/** The topics that this node wants from a pub/sub broker, and their subscriptions there. */
export class Demand {
  private readonly interests = new TopicMap<Interest>();
  /** When each topic that nobody holds is given up, soonest first. */
  private readonly lingering = new Map<string, number>();
  /** Stands for the present link, so that answers from an earlier one are ignored. */
  private link: object | undefined;

  constructor(
    private readonly broker: Broker,
    private readonly lingerMs: number,
    private readonly clock: Clock,
    private readonly log: Log,
    private readonly apply: (change: Change) => void,
  ) {}

  includes(channel: string): boolean {
    return this.interests.covering(channel).length > 0;
  }

  hold(topic: string): Promise<void> | undefined {
    let interest = this.interests.get(topic);
    if (!interest) {
      interest = { holders: 0, confirmed: false, confirming: undefined };
      this.interests.set(topic, interest);
    }
    interest.holders++;
    this.lingering.delete(topic);
    if (this.link && !interest.confirmed) interest.confirming ??= this.confirm(topic, interest);
    return interest.confirming;
  }

  release(topic: string): void {
    const interest = this.interests.get(topic);
    if (!interest || --interest.holders > 0) return;
    this.lingering.set(topic, this.clock.now() + this.lingerMs);
    if (this.lingerMs === 0 || this.lingering.size > MAX_LINGERING) this.sweep();
  }

  sweep(): void {
    const now = this.clock.now();
    for (const [topic, until] of this.lingering) {
      if (until > now && this.lingering.size <= MAX_LINGERING) break;
      this.lingering.delete(topic);
      this.interests.delete(topic);
      this.apply({ type: 'uncovered', topic });
      // A subscription left behind only brings messages that are ignored.
      if (this.link) this.broker.unsubscribe(topic).catch(() => {});
    }
  }

  /** Subscribes to everything on a new link. Resolves to a test of whether that link still stands. */
  async restore(): Promise<() => boolean> {
    const link = {};
    this.link = link;
    const confirmations = Array.from(this.interests.entries(), ([topic, interest]) => {
      interest.confirming = this.confirm(topic, interest);
      return interest.confirming;
    });
    await Promise.allSettled(confirmations);
    return () => this.link === link;
  }

  lose(): void {
    this.link = undefined;
    for (const [, interest] of this.interests.entries()) {
      interest.confirmed = false;
      interest.confirming = undefined;
    }
  }

  private async confirm(topic: string, interest: Interest): Promise<void> {
    const link = this.link;
    const stillMatters = (): boolean => this.link === link && this.interests.get(topic) === interest;
    try {
      await this.broker.subscribe(topic);
    } catch (error) {
      const refused = error instanceof BrokerError && error.kind === 'refused';
      await this.clock.pause(refused ? 0 : DOWN_REPORT_MS);
      // With the link gone, the next one subscribes again and announces the gap.
      if (!stillMatters()) return;
      interest.confirming = undefined;
      this.log.warn({ topic, cause: String(error) }, 'the broker did not take a subscription');
      this.apply({ type: 'uncovered', topic });
      throw error;
    }
    if (!stillMatters()) return;
    interest.confirmed = true;
    interest.confirming = undefined;
    this.apply({ type: 'covered', topic });
  }
}
