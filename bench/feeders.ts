import { connect } from 'amqplib';
import { Redis } from 'ioredis';
import { startPrivateRabbitmq } from '../test/support/rabbitmq.js';
import { startPrivateRedis } from '../test/support/redis.js';

export type BrokerName = 'redis' | 'amqp' | 'redis-stream' | 'amqp-stream';

/** An application that publishes to a broker of the benchmark's own. */
export interface Feeder {
  url: string;
  /** On RabbitMQ. */
  exchange?: string;
  flags: string[];
  send(channel: string, payload: string): void;
  /** Leaves the broker empty for the next run. */
  stop(): Promise<void>;
}

type Server = { url: string; stop(): Promise<unknown> };
let redis: Server | undefined;
let rabbitmq: Server | undefined;

/** Servers that run at the same time need an exchange each. */
export async function startFeeder(broker: BrokerName, exchange = 'fanwire'): Promise<Feeder> {
  if (broker.startsWith('redis')) {
    redis ??= await startPrivateRedis(['appendonly no']);
    const { url } = redis;
    const client = new Redis(url);
    return {
      url,
      flags: [`--broker=${broker}`, `--redis-url=${url}`],
      send: (channel, data) =>
        void (broker === 'redis'
          ? client.publish(channel, data)
          : client.xadd('fanwire', '*', 'channel', channel, 'data', data)),
      async stop() {
        await client.flushall();
        client.disconnect();
      },
    };
  }
  rabbitmq ??= await startPrivateRabbitmq();
  const { url } = rabbitmq;
  const connection = await connect(url, { noDelay: true });
  const publishing = await connection.createChannel();
  return {
    url,
    exchange,
    flags: [`--broker=${broker}`, `--amqp-url=${url}`, `--amqp-exchange-name=${exchange}`],
    send: (channel, payload) => void publishing.publish(exchange, channel, Buffer.from(payload)),
    async stop() {
      await publishing.deleteQueue('fanwire');
      await connection.close();
    },
  };
}

export async function stopBrokers(): Promise<void> {
  await Promise.all([redis?.stop(), rabbitmq?.stop()]);
}
