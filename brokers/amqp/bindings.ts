import { BrokerError } from '../broker.js';
import { isWildcard, MAX_CHANNEL_BYTES, prefixOf } from '../topic.js';
import { ACCESS_REFUSED, codeOf, refusal, textOf } from './errors.js';
import type { Exchange } from './exchange.js';
import type { Requests } from './requests.js';
import type { Session } from './session.js';

/** A binding key that matches all of the topic's channels. It may match more, which the hub drops. */
function bindingKey(type: Exchange['type'], topic: string): string {
  if (type === 'fanout') return '';
  if (type !== 'topic') return topic;
  const words = topic.split('.');
  // All from the first `#` on becomes one `#`: with several, RabbitMQ's matching takes exponential time.
  let end = words.indexOf('#');
  if (end === -1 && !isWildcard(topic)) return topic;
  if (end === -1) end = words.length - 1;
  const key = [...words.slice(0, end), '#'].join('.');
  return Buffer.byteLength(key) > MAX_CHANNEL_BYTES
    ? bindingKey(type, `${prefixOf(key).slice(0, -1)}*`)
    : key;
}

/** The bindings of a node's queue. Several topics may share one. */
export class Bindings {
  private readonly topicsByKey = new Map<string, Set<string>>();

  constructor(
    private readonly session: Session,
    private readonly requests: Requests,
    private readonly exchange: Exchange,
    private readonly queue: string,
  ) {}

  add(topic: string): Promise<void> {
    const key = bindingKey(this.exchange.type, topic);
    if (Buffer.byteLength(key) > MAX_CHANNEL_BYTES) {
      return Promise.reject(refusal(`a routing key has at most ${MAX_CHANNEL_BYTES} bytes`));
    }
    return this.change(async (channel) => {
      const topics = this.topicsByKey.get(key) ?? new Set();
      if (topics.size === 0) await channel.bindQueue(this.queue, this.exchange.name, key);
      this.topicsByKey.set(key, topics.add(topic));
    });
  }

  remove(topic: string): Promise<void> {
    const key = bindingKey(this.exchange.type, topic);
    return this.change(async (channel) => {
      const topics = this.topicsByKey.get(key);
      if (!topics?.delete(topic) || topics.size > 0) return;
      this.topicsByKey.delete(key);
      await channel.unbindQueue(this.queue, this.exchange.name, key);
    });
  }

  private async change(request: Parameters<Requests['run']>[0]): Promise<void> {
    try {
      await this.requests.run(request);
    } catch (error) {
      // A topic permission concerns one key, and must not cost the other subscriptions their link.
      if (codeOf(error) === ACCESS_REFUSED) throw refusal(textOf(error), error);
      this.session.end(error as Error);
      throw new BrokerError('unavailable', `RabbitMQ did not bind: ${textOf(error)}`, { cause: error });
    }
  }
}
