import { isWildcard } from '../../brokers/topic.js';

/** A map from topics that also finds, without a scan, the topics that cover a channel. */
export class TopicMap<Value> {
  private readonly values = new Map<string, Value>();
  /** How many wildcards have a prefix of each length. */
  private readonly prefixLengths = new Map<number, number>();

  get size(): number {
    return this.values.size;
  }

  get(topic: string): Value | undefined {
    return this.values.get(topic);
  }

  set(topic: string, value: Value): void {
    if (!this.values.has(topic)) this.countPrefix(topic, 1);
    this.values.set(topic, value);
  }

  delete(topic: string): void {
    if (this.values.delete(topic)) this.countPrefix(topic, -1);
  }

  entries(): IterableIterator<[string, Value]> {
    return this.values.entries();
  }

  /** The values of all topics that cover `topic`, itself included. */
  covering(topic: string): Value[] {
    const own = this.values.get(topic);
    const found = own === undefined ? [] : [own];
    if (this.prefixLengths.size === 0) return found;
    const longest = isWildcard(topic) ? topic.length - 2 : topic.length;
    for (const length of this.prefixLengths.keys()) {
      const value = length <= longest ? this.values.get(`${topic.slice(0, length)}*`) : undefined;
      if (value !== undefined) found.push(value);
    }
    return found;
  }

  private countPrefix(topic: string, change: number): void {
    if (!isWildcard(topic)) return;
    const count = (this.prefixLengths.get(topic.length - 1) ?? 0) + change;
    if (count === 0) this.prefixLengths.delete(topic.length - 1);
    else this.prefixLengths.set(topic.length - 1, count);
  }
}
