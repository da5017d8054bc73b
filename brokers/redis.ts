import {
  type Broker,
  type BrokerListener,
  isRefusal,
  type Log,
  type Message,
  type SideLink,
} from './broker.js';
import { notConnected } from './redis/errors.js';
import { type ConnectedSession, RedisLink, type RedisLinkOptions } from './redis/link.js';
import { wrap } from './redis/pubsub/envelope.js';
import { FailoverNotices, failoverNotice } from './redis/pubsub/failover-notice.js';
import { type MessageListener, RedisSubscriptions } from './redis/pubsub/subscriptions.js';
import { RedisSideLink, SIDE_CHANNEL } from './redis/side-link.js';
import { CONTROL_CHANNEL } from './topic.js';

export interface RedisBrokerOptions extends RedisLinkOptions {
  redisPrefix: string;
}

/** Redis's plain pub/sub. */
export class RedisBroker implements Broker {
  readonly kind = 'pubsub';
  private readonly link: RedisLink;
  private readonly prefix: string;
  private subscriptions: RedisSubscriptions | undefined;

  constructor(
    private readonly options: RedisBrokerOptions,
    private readonly log: Log,
  ) {
    this.link = new RedisLink(options, log);
    this.prefix = options.redisPrefix;
  }

  start(listener: BrokerListener): Promise<void> {
    return this.link.start({
      prepare: (connected) => this.prepare(connected, listener),
      up: () => listener.up(),
      down: (cause) => listener.down(cause),
      oldPrimaryStopped: () => listener.gap('the old primary of Redis took publishes after the failover'),
    });
  }

  async subscribe(topic: string): Promise<void> {
    if (!this.subscriptions) throw notConnected();
    await this.subscriptions.add(topic);
  }

  async unsubscribe(topic: string): Promise<void> {
    await this.subscriptions?.remove(topic);
  }

  async publish(message: Message): Promise<void> {
    await this.link.sendToPrimary('publish', [this.prefix + message.channel, wrap(message)]);
  }

  sideLink(): SideLink {
    return new RedisSideLink(this.options, this.log, this.prefix + SIDE_CHANNEL);
  }

  async close(): Promise<void> {
    this.link.close();
  }

  private async prepare(connected: ConnectedSession, listener: BrokerListener): Promise<void> {
    const { session, commands, connect, replacedServerHeardAt } = connected;
    if (replacedServerHeardAt !== undefined) {
      await commands
        .send('publish', [this.prefix + CONTROL_CHANNEL, failoverNotice(replacedServerHeardAt)])
        .catch((error) => {
          // A node that may not publish has put nothing on the old server.
          if (!isRefusal(error)) throw error;
        });
    }
    const connection = await connect();
    const notices = new FailoverNotices(session, (cause) => listener.gap(cause));
    const reports: MessageListener = {
      message(message) {
        if (!notices.take(message)) listener.message(message);
      },
      skip: (place, problem) => listener.skip(place, problem),
      backedUp: () => listener.backedUp?.(),
    };
    this.subscriptions = new RedisSubscriptions(connection, this.prefix, reports, this.log);
  }
}
