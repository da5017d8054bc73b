import { type Entry, EVERY_CHANNEL } from './entry.js';
import { TopicMap } from './topic-map.js';

export interface Subscriber {
  /** Called once for each message or gap of its topics, in order. */
  deliver(entry: Entry): void;
  /** The broker no longer sends one of its topics. */
  abandon(): void;
  /** A channel that it named has been deleted. */
  deleted?(channel: string, text: string | undefined): void;
}

/** Most private channels have one subscriber, which is kept without a set around it. */
type Group = Subscriber | Set<Subscriber>;

/** Finds the subscribers of a channel. */
export class SubscriberIndex {
  /** Subscribers, summed over all topics. */
  subscriptions = 0;
  private readonly topics = new TopicMap<Group>();

  get topicCount(): number {
    return this.topics.size;
  }

  add(subscriber: Subscriber, topics: readonly string[]): void {
    for (const topic of topics) {
      const group = this.topics.get(topic);
      if (includes(group, subscriber)) continue;
      this.subscriptions++;
      if (group instanceof Set) group.add(subscriber);
      else this.topics.set(topic, group ? new Set([group, subscriber]) : subscriber);
    }
  }

  remove(subscriber: Subscriber, topics: readonly string[]): void {
    for (const topic of topics) {
      const group = this.topics.get(topic);
      if (!includes(group, subscriber)) continue;
      this.subscriptions--;
      if (group instanceof Set && group.size > 1) group.delete(subscriber);
      else this.topics.delete(topic);
    }
  }

  /** Those who named exactly this topic. */
  of(topic: string): ReadonlySet<Subscriber> | undefined {
    const group = this.topics.get(topic);
    return group && setOf(group);
  }

  /** Gives an entry to those who hear its channel, each once however many of its topics match. Says if any do. */
  deliver(entry: Entry): boolean {
    const groups =
      entry.channel === EVERY_CHANNEL
        ? Array.from(this.topics.entries(), ([, group]) => group)
        : this.topics.covering(entry.channel);
    const first = groups[0];
    if (!first) return false;
    if (groups.length > 1) deliverOnceEach(entry, groups.map(setOf));
    else if (first instanceof Set) for (const subscriber of first) subscriber.deliver(entry);
    else first.deliver(entry);
    return true;
  }

  /** A copy, which V8 makes in a few milliseconds for a million. */
  names(): string[] {
    return [...this.topics.keys()];
  }

  /** May be read over many turns. It goes by a copy of the names, or a topic that left and came back would come twice. */
  *counts(): Generator<[topic: string, subscribers: number]> {
    for (const topic of this.names()) {
      const group = this.topics.get(topic);
      if (group) yield [topic, group instanceof Set ? group.size : 1];
    }
  }
}

function includes(group: Group | undefined, subscriber: Subscriber): boolean {
  return group instanceof Set ? group.has(subscriber) : group === subscriber;
}

function setOf(group: Group): Set<Subscriber> {
  return group instanceof Set ? group : new Set([group]);
}

/** The largest group is not copied, so one wildcard beside a broadcast's subscribers costs little. */
function deliverOnceEach(entry: Entry, groups: Set<Subscriber>[]): void {
  const largest = groups.reduce((one, other) => (other.size > one.size ? other : one));
  const others = new Set<Subscriber>();
  for (const group of groups) {
    if (group === largest) continue;
    for (const subscriber of group) if (!largest.has(subscriber)) others.add(subscriber);
  }
  for (const subscriber of largest) subscriber.deliver(entry);
  for (const subscriber of others) subscriber.deliver(entry);
}
