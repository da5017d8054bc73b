import { type Broker, BrokerError, type BrokerListener, type Log, type Message } from './broker.js';
import { wrap } from './redis/envelope.js';
import { RedisLink, type RedisLinkOptions } from './redis/link.js';
import { Subscriptions } from './redis/subscriptions.js';

export interface RedisBrokerOptions extends RedisLinkOptions {
  redisPrefix: string;
}

/** Redis's plain pub/sub. */
export class RedisBroker implements Broker {
  readonly kind = 'pubsub';
  private readonly link: RedisLink;
  private readonly prefix: string;
  private subscriptions: Subscriptions | undefined;

  constructor(options: RedisBrokerOptions, log: Log) {
    this.link = new RedisLink(options, log);
    this.prefix = options.redisPrefix;
  }

  start(listener: BrokerListener): Promise<void> {
    return this.link.start({
      prepare: async ({ connect }) => {
        this.subscriptions = new Subscriptions(await connect(), this.prefix, listener);
      },
      up: () => listener.up(),
      down: (cause) => listener.down(cause),
      splitEnded: () => listener.gap('the old primary of Redis took publishes after the failover'),
    });
  }

  async subscribe(topic: string): Promise<void> {
    if (!this.subscriptions) throw new BrokerError('unavailable', 'Redis is not connected');
    await this.subscriptions.add(topic);
  }

  async unsubscribe(topic: string): Promise<void> {
    await this.subscriptions?.remove(topic);
  }

  async publish(message: Message): Promise<void> {
    await this.link.send('publish', [this.prefix + message.channel, wrap(message)]);
  }

  async close(): Promise<void> {
    this.link.close();
  }
}
