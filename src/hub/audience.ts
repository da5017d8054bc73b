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

/** Who listens to what. */
export class Audience {
  private readonly topics = new TopicMap<Set<Subscriber>>();

  add(subscriber: Subscriber, topics: readonly string[]): void {
    for (const topic of topics) {
      const subscribers = this.topics.get(topic);
      if (subscribers) subscribers.add(subscriber);
      else this.topics.set(topic, new Set([subscriber]));
    }
  }

  remove(subscriber: Subscriber, topics: readonly string[]): void {
    for (const topic of topics) {
      const subscribers = this.topics.get(topic);
      if (subscribers?.delete(subscriber) && subscribers.size === 0) this.topics.delete(topic);
    }
  }

  /** Those who named exactly this topic. */
  of(topic: string): ReadonlySet<Subscriber> | undefined {
    return this.topics.get(topic);
  }

  /** Those who hear a channel, each once however many of its topics match. */
  hearing(channel: string): ReadonlySet<Subscriber> | undefined {
    const groups =
      channel === EVERY_CHANNEL
        ? Array.from(this.topics.entries(), ([, subscribers]) => subscribers)
        : this.topics.covering(channel);
    if (groups.length <= 1) return groups[0];
    const all = new Set<Subscriber>();
    for (const group of groups) for (const subscriber of group) all.add(subscriber);
    return all;
  }

  counts(): [topic: string, subscribers: number][] {
    return Array.from(this.topics.entries(), ([topic, subscribers]) => [topic, subscribers.size]);
  }
}
