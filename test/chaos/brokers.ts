import { randomUUID } from 'node:crypto';
import { connect } from 'amqplib';
import { Redis } from 'ioredis';
import { startRabbitmq } from '../support/rabbitmq.js';
import { startRedis } from '../support/redis.js';
import { END } from './record.js';

export const BROKERS = ['redis', 'redis-stream', 'amqp', 'amqp-stream'] as const;
export type BrokerName = (typeof BROKERS)[number];

const READ_MS = 60_000;

/** A real broker, the flags that point a node at it, and a reader of its log that shares no code with ours. */
export async function startBroker(broker: BrokerName) {
  const isRedis = broker.startsWith('redis');
  const service = await (isRedis ? startRedis() : startRabbitmq());
  const name = `chaos-${randomUUID()}`;
  return {
    ...service,
    flags(port: number): string[] {
      const url = Object.assign(new URL(service.url), { port: String(port) }).href;
      const own = isRedis
        ? ['--redis-url', url, ...(broker === 'redis' ? ['--redis-prefix', name] : ['--redis-stream', name])]
        : ['--amqp-url', url, '--amqp-exchange-name', name, '--amqp-stream', name];
      return ['--broker', broker, ...own];
    },
    /** The payloads before the first `END`. */
    async readLog(): Promise<string[] | undefined> {
      if (!broker.endsWith('-stream')) return undefined;
      return isRedis ? readRedis(service.url, name) : readRabbitmq(service.url, name);
    },
  };
}

async function readRedis(url: string, key: string): Promise<string[]> {
  const redis = new Redis(url);
  const entries = await redis.xrange(key, '-', '+').finally(() => redis.disconnect());
  const payloads = entries.flatMap(([, fields]) => (fields[2] === 'data' ? fields[3] : []));
  return payloads.includes(END) ? payloads.slice(0, payloads.indexOf(END)) : payloads;
}

async function readRabbitmq(url: string, queue: string): Promise<string[]> {
  const connection = await connect(url);
  try {
    const channel = await connection.createChannel();
    await channel.prefetch(1000);
    const payloads: string[] = [];
    let isDone = false;
    return await new Promise((resolve, reject) => {
      setTimeout(reject, READ_MS, new Error('the stream does not hold the closing message')).unref();
      const take = (message) => {
        const payload = message.content.toString();
        isDone ||= payload === END;
        if (isDone) return resolve(payloads);
        if (message.properties.type !== 'fanwire.marker') payloads.push(payload);
        channel.ack(message);
      };
      channel.on('error', reject);
      channel.consume(queue, take, { arguments: { 'x-stream-offset': 'first' } }).catch(reject);
    });
  } finally {
    await connection.close();
  }
}
