import { ownCopy } from '../../../brokers/topic.js';
import type { CatchUp, Overdue } from '../../auth/grants/catch-up.js';
import type { Entry } from '../../hub/entry.js';
import type { HubInput } from '../../hub/input/input.js';
import type { EndReason } from '../../stats/counters.js';

/** The stream, poll or socket that uses a subscription. */
export interface SubscriptionOwner {
  /** It must stop, and release the subscription. */
  end(reason: EndReason): void;
  /** The subscription's topics have changed from these. */
  topicsChanged(before: readonly string[], overdue?: Overdue): void;
  /** Sends a room's newest list. Gives false if the reader is behind, and is to be offered a list later. */
  offerList?(list: Entry): boolean;
}

/** What a subscription has in presence. Its lists are kept there, and are not among its topics. */
interface SubscriptionPresence {
  setRooms(subscription: Subscription, topics: readonly string[]): void;
  hearsLists(subscription: Subscription): boolean;
  longestWaitFor(subscription: Subscription): number | undefined;
  newestFor(subscription: Subscription): readonly Entry[];
}

export interface SubscriptionRegistry {
  readonly input: HubInput;
  readonly presence?: SubscriptionPresence | undefined;
  released(subscription: Subscription, reason: EndReason | undefined): void;
}

/** Holds a connection slot and the broker's subscriptions for one subscriber. Call `release` when it leaves. */
export class Subscription {
  owner: SubscriptionOwner | undefined;
  user: string | undefined;
  expiresAt: number | undefined;
  unwatch: ((reason?: EndReason) => void) | undefined;
  isActive = true;
  topics: readonly string[];
  /** The topics of the latest change, while the broker is confirming its new ones. */
  private wanted: readonly string[] | undefined;

  constructor(
    private readonly registry: SubscriptionRegistry,
    topics: readonly string[],
    /** The address that its slot is counted under, if slots are counted. */
    readonly slotAddress: string | undefined,
  ) {
    this.topics = topics.map(ownCopy);
  }

  /** The newest presence lists that it hears, if any rule has presence. */
  get lists(): readonly Entry[] | undefined {
    return this.registry.presence?.newestFor(this);
  }

  get hearsLists(): boolean {
    return this.registry.presence?.hearsLists(this) ?? false;
  }

  /** How long it may be told to stay away, if a longer wait would show in a presence list. */
  get longestWaitMs(): number | undefined {
    return this.registry.presence?.longestWaitFor(this);
  }

  /** Gives back the slot and the topics. A reason is counted as a stream's end. */
  release(reason?: EndReason): void {
    if (!this.isActive) return;
    this.isActive = false;
    this.unwatch?.(reason);
    this.registry.input.release(this.topics);
    this.registry.released(this, reason);
  }

  /** Runs a task when the subscription is released. It is kept in `unwatch`, so that others need no field for it. */
  onRelease(task: (reason?: EndReason) => void): void {
    const { unwatch } = this;
    this.unwatch = (reason) => {
      unwatch?.(reason);
      task(reason);
    };
  }

  end(reason: EndReason): void {
    if (this.owner) this.owner.end(reason);
    else this.release();
  }

  /** Drops topics at once, and adds the new ones when the broker has confirmed them. */
  async change(wanted: readonly string[], catchUp?: CatchUp): Promise<void> {
    if (!this.isActive) return;
    if (wanted.length === 0 && !this.hearsLists) return this.end('revoked');
    const { input } = this.registry;
    this.wanted = wanted;
    const added = without(wanted, this.topics).map(ownCopy);
    const dropped = without(this.topics, wanted);
    this.setTopics(without(this.topics, dropped));
    input.release(dropped);
    catchUp?.noteDropped(dropped);
    try {
      const confirmed = input.hold(added);
      if (confirmed) await confirmed;
    } catch {
      // Coming back, the client is told why.
      this.end('unsubscribed');
    }
    if (this.isActive && this.wanted === wanted) {
      this.setTopics([...this.topics, ...added], catchUp?.take(added, this.topics));
    } else {
      input.release(added);
    }
  }

  private setTopics(topics: readonly string[], overdue?: Overdue): void {
    const before = this.topics;
    if (topics.length === before.length) return;
    this.topics = topics;
    this.registry.presence?.setRooms(this, topics);
    this.owner?.topicsChanged(before, overdue);
  }
}

export function without(topics: readonly string[], others: readonly string[]): string[] {
  const excluded = new Set(others);
  return topics.filter((topic) => !excluded.has(topic));
}
