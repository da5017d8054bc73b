import { afterAll, beforeAll, describe, test } from 'vitest';
import { AmqpStreamBroker } from '../../brokers/amqp-stream.js';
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

describe('amqp-stream conforms', () => {
  const create = (url: string, space: string) => new AmqpStreamBroker(optionsFor(url, space), silent);
  brokerConformance({
    test,
    kind: 'log',
    create: (space) => create(rabbitmq.url, space),
    link: {
      create: (space) => create(withPort(rabbitmq.url, relay.port), space),
      cut: () => relay.cut(),
      restore: () => relay.restore(),
    },
  });
});
