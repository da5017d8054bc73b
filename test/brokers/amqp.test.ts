import { afterAll, beforeAll, describe, test } from 'vitest';
import { AmqpBroker } from '../../brokers/amqp.js';
import { brokerConformance } from '../../brokers/conformance.js';
import { startRabbitmq, type TestRabbitmq } from '../support/rabbitmq.js';
import { type Relay, startRelay } from '../support/relay.js';
import { optionsFor, silent, withPort } from './amqp/nodes.js';

let rabbitmq: TestRabbitmq;
let relay: Relay;

beforeAll(async () => {
  rabbitmq = await startRabbitmq();
  relay = await startRelay(rabbitmq.host, rabbitmq.port);
});

afterAll(async () => {
  await relay?.close();
  await rabbitmq?.stop();
});

describe.each(['topic', 'direct', 'fanout'] as const)(
  'amqp conforms on a %s exchange',
  (amqpExchangeType) => {
    const create = (url: string, space: string) =>
      new AmqpBroker(optionsFor(url, space, { amqpExchangeType, amqpExchangeDurable: false }), silent);
    const link = {
      create: (space: string) => create(withPort(rabbitmq.url, relay.port), space),
      cut: () => relay.cut(),
      restore: () => relay.restore(),
    };
    brokerConformance({
      test,
      kind: 'pubsub',
      create: (space) => create(rabbitmq.url, space),
      ...(amqpExchangeType === 'topic' && { link }),
    });
  },
);
