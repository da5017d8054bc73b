import { type Broker, BrokerError, type Log } from '../../../brokers/broker.js';
import { ownCopy } from '../../../brokers/topic.js';
import type { Clock } from '../clock.js';
import { TopicMap } from '../topic-map.js';
import { ConfirmationQueue } from './confirmation-queue.js';
import type { Change } from './input.js';
import { LingeringTopics } from './lingering-topics.js';

/** How many topics are subscribed to, or given up, before the event loop gets a turn. */
const RESTORE_STEP = 1000;
const SWEEP_STEP = 250;

/** Time for an adapter whose call has failed to report that its link is down. */
const DOWN_REPORT_MS = 100;
const RETRY_MS = 500;

interface WantedTopic {
  readonly topic: string;
  holders: number;
  /** The link on which the broker was last asked. The two fields below mean nothing on any other. */
  link: object | undefined;
  confirming: Promise<void> | undefined;
  hasFailed: boolean;
}

interface SubscriptionOptions {
  /** What the node itself needs, whoever subscribes. Without all of it, the link is of no use. */
  needed: readonly string[];
  lingerMs: number;
}

/** The topics that this node wants from a pub/sub broker, and their subscriptions there. */
export class BrokerSubscriptions {
  private readonly topicsWanted = new TopicMap<WantedTopic>();
  private readonly lingering = new LingeringTopics();
  /** Stands for the present link, so that answers from an earlier one are ignored. */
  private link: { hasNeeded: boolean; queue: ConfirmationQueue } | undefined;
  private isBetweenSweeps = false;

  constructor(
    private readonly broker: Broker,
    private readonly options: SubscriptionOptions,
    private readonly clock: Clock,
    private readonly log: Pick<Log, 'warn'>,
    private readonly apply: (change: Change) => void,
  ) {
    for (const topic of options.needed) this.keep(topic);
  }

  includes(channel: string): boolean {
    return this.topicsWanted.covering(channel).length > 0;
  }

  /** Holds the topics also if it rejects. Gives nothing if there is no confirmation to wait for. */
  hold(topics: readonly string[]): Promise<void> | undefined {
    const { link } = this;
    const held = topics.map((topic) => this.keep(topic));
    const unconfirmed = link?.hasNeeded ? held.filter((wanted) => !this.isConfirmed(wanted)) : [];
    if (!link || unconfirmed.length === 0) return undefined;
    const confirmed = link.queue.add(topics, unconfirmed.length, () => this.ensureAll(unconfirmed));
    if (confirmed) return confirmed;
    failUnasked(unconfirmed);
    return Promise.reject(new BrokerError('unavailable', 'too many channels wait to be confirmed'));
  }

  /** For a caller that is turned away, and will release the topics like any other. */
  holdUnasked(topics: readonly string[]): void {
    failUnasked(topics.map((topic) => this.keep(topic)));
  }

  release(topic: string): void {
    const wanted = this.topicsWanted.get(topic);
    if (!wanted || --wanted.holders > 0) return;
    // It has no history to linger for, and each new link would ask for it again.
    if (wanted.hasFailed) {
      this.giveUp(wanted.topic);
      return;
    }
    const { lingerMs } = this.options;
    this.lingering.add(wanted.topic, this.clock.now() + lingerMs);
    if (lingerMs === 0 || this.lingering.isOverLimit) this.sweep();
  }

  /** Gives up what is due: one step now, and the rest in later turns of the event loop. */
  sweep(): void {
    if (this.isBetweenSweeps || this.giveUpDue() === 0) return;
    this.isBetweenSweeps = true;
    void this.clock.nextTurn().then(() => {
      this.isBetweenSweeps = false;
      this.sweep();
    });
  }

  /**
   * Subscribes to everything on a new link, and resolves to a test of whether that link still stands. It asks
   * for the needed topics until it has them, and calls `lacks` at each failure. Any other topic that fails
   * costs only its own subscribers.
   */
  async restore(lacks: (topic: string, cause: unknown) => void): Promise<() => boolean> {
    this.lose();
    const link = { hasNeeded: false, queue: new ConfirmationQueue(this.clock) };
    this.link = link;
    const linkStands = (): boolean => this.link === link;
    const insist = async (topic: string): Promise<void> => {
      while (linkStands()) {
        try {
          return await this.ensure(this.topicsWanted.get(topic) as WantedTopic);
        } catch (error) {
          if (linkStands()) lacks(topic, error);
          await this.clock.pause(RETRY_MS);
        }
      }
    };
    await Promise.all(this.options.needed.map(insist));
    link.hasNeeded = true;

    const topics = Array.from(this.topicsWanted.entries(), ([topic]) => topic);
    for (let start = 0; start < topics.length && linkStands(); start += RESTORE_STEP) {
      const step = topics
        .slice(start, start + RESTORE_STEP)
        .flatMap((name) => this.topicsWanted.get(name) ?? []);
      await Promise.allSettled(step.map((wanted) => this.ensure(wanted)));
      if (start + RESTORE_STEP < topics.length) await this.clock.nextTurn();
    }
    return linkStands;
  }

  lose(): void {
    this.link?.queue.loseLink();
    this.link = undefined;
  }

  private keep(topic: string): WantedTopic {
    const wanted = this.topicsWanted.get(topic) ?? this.add(ownCopy(topic));
    if (wanted.holders++ === 0) this.lingering.delete(topic);
    return wanted;
  }

  private isConfirmed(wanted: WantedTopic): boolean {
    return wanted.link === this.link && !wanted.hasFailed && !wanted.confirming;
  }

  private add(topic: string): WantedTopic {
    // Whoever brings new topics faster than the sweep gives up old ones makes the room.
    if (this.lingering.isOverLimit) this.giveUpDue();
    const wanted = { topic, holders: 0, link: undefined, confirming: undefined, hasFailed: false };
    this.topicsWanted.set(topic, wanted);
    return wanted;
  }

  private giveUpDue(): number {
    const due = this.lingering.due(this.clock.now(), SWEEP_STEP);
    for (const topic of due) this.giveUp(topic);
    return due.length;
  }

  private giveUp(topic: string): void {
    const wanted = this.topicsWanted.get(topic);
    // Ending the subscribers of one topic can have given up, or brought back, another.
    if (!wanted || wanted.holders > 0) return;
    this.lingering.delete(topic);
    this.topicsWanted.delete(topic);
    this.apply({ type: 'uncovered', topic });
    // A subscription left behind only brings messages that are ignored.
    if (this.link && wanted.link === this.link) this.broker.unsubscribe(topic).catch(() => {});
  }

  /** Waits for every answer. A caller that left at the first failure would free its slot, and leave the rest uncounted. */
  private async ensureAll(held: readonly WantedTopic[]): Promise<void> {
    if (!this.link?.hasNeeded) return;
    const stillHeld = held.filter((wanted) => wanted.holders > 0);
    const results = await Promise.allSettled(stillHeld.map((wanted) => this.ensure(wanted)));
    for (const result of results) if (result.status === 'rejected') throw result.reason;
  }

  /** Gives the confirmation to wait for, unless the present link has the topic already. */
  private ensure(wanted: WantedTopic): Promise<void> | undefined {
    if (wanted.link !== this.link || wanted.hasFailed) {
      wanted.link = this.link;
      wanted.hasFailed = false;
      wanted.confirming = this.confirm(wanted);
    }
    return wanted.confirming;
  }

  private async confirm(wanted: WantedTopic): Promise<void> {
    const { link } = this;
    const { topic } = wanted;
    const stillMatters = (): boolean => this.link === link && this.topicsWanted.get(topic) === wanted;
    link?.queue.asked();
    try {
      await this.broker.subscribe(topic);
    } catch (error) {
      const refused = error instanceof BrokerError && error.kind === 'refused';
      await this.clock.pause(refused ? 0 : DOWN_REPORT_MS);
      // With the link gone, the next one subscribes again and announces the gap.
      if (!stillMatters()) return;
      wanted.hasFailed = true;
      if (link?.hasNeeded) {
        this.log.warn({ topic, cause: String(error) }, 'the broker did not take a subscription');
        this.apply({ type: 'uncovered', topic });
      }
      throw error;
    } finally {
      link?.queue.answered();
    }
    if (!stillMatters()) return;
    wanted.confirming = undefined;
    this.apply({ type: 'covered', topic });
  }
}

/** Topics that only a refused caller has brought must not linger, where they would push out others. */
function failUnasked(held: readonly WantedTopic[]): void {
  for (const wanted of held) if (!wanted.link && wanted.holders === 1) wanted.hasFailed = true;
}
