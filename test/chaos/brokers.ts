import { randomUUID } from 'node:crypto';
import { schemaOf, startReplicatedPostgres, startSinglePostgres } from './postgres.js';
import { startReplicatedRabbitmq, startSingleRabbitmq } from './rabbitmq.js';
import { END, type Incident } from './record.js';
import { startReplicatedRedis, startSingleRedis } from './redis.js';

export const BROKERS = ['redis', 'redis-stream', 'amqp', 'amqp-stream', 'postgres'] as const;
export type BrokerName = (typeof BROKERS)[number];

/** One server, or else a Redis or PostgreSQL primary with a replica, or a RabbitMQ cluster. */
export const LAYOUTS = ['single', 'replicated'] as const;
export type Layout = (typeof LAYOUTS)[number];

export type BrokerFaultKind = 'broker restart' | 'failover' | 'primary crash' | 'partition';

export interface BrokerFault {
  /** `member` says which server of a cluster. */
  begin(member: number): unknown;
  /** A failover or a partition says what it did to the log. A restart must do nothing to it. */
  end(member: number): Promise<Pick<Incident, 'discarded' | 'hasForked'> | undefined>;
}

/** A real broker, what can happen to it, and a reader of its log that shares no code with ours. */
export interface Service {
  addresses: { url: string; host: string; port: number }[];
  faults: Partial<Record<BrokerFaultKind, BrokerFault>>;
  readLog(): Promise<string[]>;
  stop(): Promise<unknown>;
}

const SERVICES = {
  redis: { single: startSingleRedis, replicated: startReplicatedRedis },
  amqp: { single: startSingleRabbitmq, replicated: startReplicatedRabbitmq },
  postgres: { single: startSinglePostgres, replicated: startReplicatedPostgres },
};

export async function startBroker(broker: BrokerName, layout: Layout) {
  const server = broker.replace('-stream', '');
  const name = `chaos-${randomUUID()}`;
  const service = await SERVICES[server][layout](name, broker);
  return {
    ...service,
    /** Points a node at the broker, which it reaches through these ports. */
    flags(ports: number[]): string[] {
      const urls = ports
        .map((port) => Object.assign(new URL(service.addresses[0].url), { port }).href)
        .join();
      const own = {
        redis: ['--redis-url', urls, broker === 'redis' ? '--redis-prefix' : '--redis-stream', name],
        amqp: ['--amqp-url', urls, '--amqp-exchange-name', name, '--amqp-stream', name],
        postgres: ['--postgres-url', urls, '--postgres-schema', schemaOf(name)],
      };
      return ['--broker', broker, ...own[server]];
    },
    /** The payloads before the first `END`. */
    async readLog(): Promise<string[] | undefined> {
      if (broker === 'redis' || broker === 'amqp') return undefined;
      const payloads = await service.readLog();
      return payloads.includes(END) ? payloads.slice(0, payloads.indexOf(END)) : payloads;
    },
  };
}
