import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { AmqpBroker } from '../../brokers/amqp.js';
import { AmqpStreamBroker } from '../../brokers/amqp-stream.js';
import { numbers } from '../../brokers/conformance/case.js';
import { RecordedBroker } from '../../brokers/conformance/recorded-broker.js';
import { startPostgres } from '../support/postgres.js';
import { startRabbitmq } from '../support/rabbitmq.js';
import { startRedis } from '../support/redis.js';
import { countTurns, keepBusy, mostInOneTurn } from '../support/turns.js';
import { freshName, optionsFor, silent, tidyUp } from './amqp/nodes.js';
import { createBroker } from './postgres/nodes.js';
import { plain, stream } from './redis-nodes.js';

const BURST = numbers(250);

let [redis, rabbitmq, postgres] = [];
beforeAll(async () => {
  [redis, rabbitmq, postgres] = await Promise.all([startRedis(), startRabbitmq(), startPostgres()]);
});
afterAll(async () => {
  await tidyUp(rabbitmq.url);
  await Promise.all([redis, rabbitmq, postgres].map((server) => server.stop()));
});

const BROKERS = {
  redis: (name) => plain.create(redis.url, { redisPrefix: name }),
  'redis-stream': (name) => stream.create(redis.url, { redisStream: name }),
  amqp: (name) => new AmqpBroker(optionsFor(rabbitmq.url, name), silent),
  'amqp-stream': (name) => new AmqpStreamBroker(optionsFor(rabbitmq.url, name), silent),
  postgres: (name) => createBroker(postgres.url, name),
};

/** A node on which each message takes a millisecond, and the turn in which each was reported. */
async function slowNode(broker) {
  const node = new RecordedBroker(broker);
  onTestFinished(() => broker.close());
  await node.start();
  await node.subscribe('a');
  const [turn, turns] = [countTurns(), []];
  node.reports.push = (report) => {
    keepBusy(1);
    turns.push(turn());
    return Array.prototype.push.call(node.reports, report);
  };
  return { node, turns };
}

test.each(Object.keys(BROKERS))('on %s, a burst of costly messages lets other work in', async (name) => {
  const { node, turns } = await slowNode(BROKERS[name](freshName()));
  await Promise.all(BURST.map((text) => node.publish('a', text)));
  await node.receives('a', BURST.at(-1));
  expect(node.texts('a')).toEqual(BURST);
  // A slice has 25 ms, and a turn may see the end of one and the start of the next.
  expect(mostInOneTurn(turns)).toBeLessThanOrEqual(50);
});

test('on redis, a change of subscriptions inside a burst takes effect in its place', async () => {
  const { node } = await slowNode(BROKERS.redis(freshName()));
  await node.broker.unsubscribe('a');
  await node.subscribe('a*');
  await Promise.all(BURST.map((text) => node.publish('a', text)));
  // From Redis's reply on, the channel's own subscription has the messages, and the pattern's copies are dropped.
  await node.subscribe('a');
  expect(node.texts('a')).toEqual(BURST);
  await node.publish('a', 'last');
  await node.receives('a', 'last');
  expect(node.texts('a')).toEqual([...BURST, 'last']);
});
