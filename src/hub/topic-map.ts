import { isWildcard, ownCopy, prefixOf } from '../../brokers/topic.js';
import { PrefixTree } from './prefix-tree.js';

/** A map from topics that also finds, without a scan, the topics that cover a channel. */
export class TopicMap<Value> {
  private readonly values = new Map<string, Value>();
  private readonly wildcards = new PrefixTree<Value>();

  get size(): number {
    return this.values.size;
  }

  get(topic: string): Value | undefined {
    return this.values.get(topic);
  }

  set(topic: string, value: Value): void {
    const key = ownCopy(topic);
    this.values.set(key, value);
    if (isWildcard(key)) this.wildcards.set(prefixOf(key), value);
  }

  delete(topic: string): void {
    if (this.values.delete(topic) && isWildcard(topic)) this.wildcards.delete(prefixOf(topic));
  }

  keys(): IterableIterator<string> {
    return this.values.keys();
  }

  entries(): IterableIterator<[string, Value]> {
    return this.values.entries();
  }

  /** The values of all topics that cover `topic`, itself included. */
  covering(topic: string): Value[] {
    const own = this.values.get(topic);
    const found = own === undefined ? [] : [own];
    if (this.wildcards.isEmpty) return found;
    this.wildcards.collect(topic, isWildcard(topic) ? topic.length - 2 : topic.length, found);
    return found;
  }
}
