import { randomUUID } from 'node:crypto';
import type { Channel } from 'amqplib';
import { Bindings } from './amqp/bindings.js';
import { endpointsOf } from './amqp/endpoint.js';
import { linkIsDown, refusal, requireName } from './amqp/errors.js';
import { configuredExchange, type Exchange, openExchange } from './amqp/exchange.js';
import { headersOf, MARKER_TYPE, messageOf } from './amqp/headers.js';
import { Link } from './amqp/link.js';
import type { AmqpOptions } from './amqp/options.js';
import { Publisher } from './amqp/publisher.js';
import { Requests } from './amqp/requests.js';
import { Sentinel } from './amqp/sentinel.js';
import type { Session } from './amqp/session.js';
import type { Broker, BrokerListener, Log, Message } from './broker.js';
import { isWildcard } from './topic.js';

/** How far a node may fall behind before RabbitMQ drops its messages, which ends the session. */
const MAX_QUEUE_MESSAGES = 100_000;
const MAX_QUEUE_BYTES = 128 * 1024 * 1024;
const SET_UP_MS = 60_000;
const TIDY_UP_MS = 1000;

/** RabbitMQ's plain routing: each node has a queue of its own, bound for the topics in demand. */
export class AmqpBroker implements Broker {
  readonly kind = 'pubsub';
  private readonly link = new Link();
  /** The same in every session, because no connection takes its exchanges with it. */
  private readonly sentinelName = `fanwire.watch.${randomUUID()}`;
  /** As last found. If it vanishes it is declared that way again, which is what its publishers expect. */
  private exchange: Exchange;
  private current: { session: Session; bindings: Bindings; publisher: Publisher } | undefined;
  private tidyUp: (() => Promise<void>) | undefined;
  private listener: BrokerListener | undefined;

  constructor(
    private readonly options: AmqpOptions,
    private readonly log: Log,
  ) {
    this.exchange = configuredExchange(options);
  }

  async start(listener: BrokerListener): Promise<void> {
    requireName('--amqp-exchange-name', this.options.amqpExchangeName);
    this.listener = listener;
    await this.link.start(endpointsOf(this.options), listener, (session) =>
      session.within('set up the queue', this.establish(session), SET_UP_MS),
    );
  }

  objectionTo(topic: string): string | undefined {
    const { name, type } = this.exchange;
    if (!isWildcard(topic) || type === 'topic' || type === 'fanout') return undefined;
    const exchange = `the exchange "${name}"`;
    return type === 'direct'
      ? `${exchange} is direct, and wildcards need a topic or fanout exchange`
      : `${exchange} may be direct, which serves no wildcards; finding out needs the configure permission on it`;
  }

  async subscribe(topic: string): Promise<void> {
    const { bindings } = this.requireUp();
    const objection = this.objectionTo(topic);
    if (objection) throw refusal(objection);
    await bindings.add(topic);
  }

  async unsubscribe(topic: string): Promise<void> {
    // The bindings of a session that has ended are gone with its queue.
    if (this.current && !this.current.session.cause) await this.current.bindings.remove(topic);
  }

  async publish(message: Message): Promise<void> {
    const { channel, payload } = message;
    const headers = headersOf(message);
    await this.requireUp().publisher.send(this.options.amqpExchangeName, channel, payload, { headers });
  }

  async close(): Promise<void> {
    this.listener = undefined;
    await this.link.close(this.tidyUp);
  }

  private requireUp() {
    if (!this.current || this.current.session.cause) throw linkIsDown();
    return this.current;
  }

  private async establish(session: Session): Promise<void> {
    const connection = await session.connect('consumer');
    const requests = new Requests(connection);
    const exchange = await openExchange(requests, this.exchange);
    this.learn(exchange);
    const queue = await this.consume(session, await session.vitalChannel(connection));
    const publisher = await Publisher.open(session, this.log);

    const sentinel = new Sentinel(new Requests(connection), this.sentinelName, exchange.name);
    this.tidyUp = () => session.within('delete an exchange', sentinel.remove(), TIDY_UP_MS);
    await sentinel.create(false).catch(async (error) => {
      await sentinel.remove().catch(() => {});
      throw error;
    });
    sentinel.guard(session);
    this.current = { session, publisher, bindings: new Bindings(session, requests, exchange, queue) };
  }

  private learn(found: Exchange): void {
    const { name, type, durable } = found;
    if (type !== this.exchange.type || durable !== this.exchange.durable) {
      this.log.info({ exchange: name, type, durable }, 'using the exchange as it is');
    }
    this.exchange = found;
  }

  /** Makes the node's queue and gives its name. What the queue drops lands in a second one, as an alarm. */
  private async consume(session: Session, channel: Channel): Promise<string> {
    const queue = `fanwire.node.${randomUUID()}`;
    const dropped = `${queue}.dropped`;
    await channel.assertQueue(dropped, { exclusive: true, durable: false, maxLength: 1 });
    await channel.assertQueue(queue, {
      exclusive: true,
      durable: false,
      maxLength: MAX_QUEUE_MESSAGES,
      deadLetterExchange: '',
      deadLetterRoutingKey: dropped,
      // Refusing new messages instead would make one slow node fail every publisher.
      arguments: { 'x-max-length-bytes': MAX_QUEUE_BYTES, 'x-overflow': 'drop-head' },
    });
    const deleted = () => session.end(new Error("this node's queue was deleted"));
    const fellBehind = () => session.end(new Error('this node fell behind, and RabbitMQ dropped messages'));
    await channel.consume(dropped, (delivery) => (delivery ? fellBehind() : deleted()), { noAck: true });
    await channel.consume(
      queue,
      (delivery) => {
        if (!delivery) deleted();
        else if (!session.cause && delivery.properties.type !== MARKER_TYPE) {
          this.listener?.message(messageOf(delivery));
        }
      },
      { noAck: true },
    );
    return queue;
  }
}
