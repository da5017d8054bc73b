import { connect } from 'amqplib';
import { Redis } from 'ioredis';
import { startPrivateRabbitmq } from '../test/support/rabbitmq.js';
import { startPrivateRedis } from '../test/support/redis.js';

export type BrokerName = 'redis' | 'amqp' | 'redis-stream' | 'amqp-stream';

/** A broker of the benchmark's own, and an application that publishes to it. */
export interface Feeder {
  flags: string[];
  /** Resolves when the broker has confirmed. */
  send(channel: string, payload: string): Promise<unknown>;
  stop(): Promise<void>;
}

export async function startFeeder(broker: BrokerName): Promise<Feeder> {
  if (broker.startsWith('redis')) {
    const server = await startPrivateRedis(['appendonly no']);
    const client = new Redis(server.url, { enableAutoPipelining: true });
    return {
      flags: [`--broker=${broker}`, `--redis-url=${server.url}`],
      send: (channel, data) =>
        broker === 'redis'
          ? client.publish(channel, data)
          : client.xadd('fanwire', '*', 'channel', channel, 'data', data),
      async stop() {
        client.disconnect();
        await server.stop();
      },
    };
  }
  const server = await startPrivateRabbitmq();
  const connection = await connect(server.url, { noDelay: true });
  const confirming = await connection.createConfirmChannel();
  return {
    flags: [`--broker=${broker}`, `--amqp-url=${server.url}`],
    send: (channel, payload) =>
      new Promise((resolve, reject) => {
        confirming.publish('fanwire', channel, Buffer.from(payload), {}, (error) =>
          error ? reject(error) : resolve(0),
        );
      }),
    async stop() {
      await connection.close();
      await server.stop();
    },
  };
}
