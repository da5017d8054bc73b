import { PassThrough } from 'node:stream';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { AmqpBroker } from '../../brokers/amqp.js';
import { AmqpStreamBroker } from '../../brokers/amqp-stream.js';
import { numbers } from '../../brokers/conformance/case.js';
import { RecordedBroker } from '../../brokers/conformance/recorded-broker.js';
import { PacedReports } from '../../brokers/redis/pubsub/paced-reports.js';
import { ReportPace } from '../../brokers/report-pace.js';
import { startPostgres } from '../support/postgres.js';
import { startRabbitmq } from '../support/rabbitmq.js';
import { startRedis } from '../support/redis.js';
import { startRelay } from '../support/relay.js';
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

/** A node whose subscribers are backed up by its tenth message, until `release` is called. */
async function backedUpNode(broker) {
  let release: () => void;
  let written: Promise<void> | undefined = new Promise((resolve) => {
    release = () => {
      written = undefined;
      resolve();
    };
  });
  const { start } = broker;
  const backedUp = () => (node.texts('a').length >= 10 ? written : undefined);
  broker.start = (listener) => start.call(broker, { ...listener, backedUp });
  const node = new RecordedBroker(broker);
  onTestFinished(() => broker.close());
  await node.start();
  await node.subscribe('a');
  return { node, release };
}

test.each(Object.keys(BROKERS))('on %s, a burst waits while subscribers are backed up', async (kind) => {
  const name = freshName();
  const { node, release } = await backedUpNode(BROKERS[kind](name));
  const { node: other } = await slowNode(BROKERS[kind](name));
  await Promise.all(BURST.map((text) => other.publish('a', text)));
  await other.receives('a', BURST.at(-1));
  expect(node.texts('a')).toEqual(BURST.slice(0, 10));
  release();
  await node.receives('a', BURST.at(-1));
  expect(node.texts('a')).toEqual(BURST);
});

test('on redis, the rest of a burst is left unread while subscribers are backed up', async () => {
  let release: () => void;
  let written: Promise<void> | undefined = new Promise((resolve) => {
    release = resolve;
  });
  const [socket, read, reported] = [new PassThrough({ objectMode: true }), [], []];
  const reports = new PacedReports(socket, new ReportPace({ backedUp: () => written }));
  socket.on('data', (text) => {
    read.push(text);
    reports.add(() => reported.push(text));
  });
  for (const text of BURST) socket.write(text);
  await expect.poll(() => read.length).toBeGreaterThan(0);
  expect(read).toEqual(['0']);
  written = undefined;
  release();
  await expect.poll(() => reported).toEqual(BURST);
});

test('on redis, a long wait for subscribers is not taken for a dead link', async () => {
  const options = { redisPrefix: freshName(), brokerHeartbeat: 0.1 };
  const { node, release } = await backedUpNode(plain.create(redis.url, options));
  const texts = BURST.map((text) => text.padEnd(2000));
  await Promise.all(texts.map((text) => node.publish('a', text)));
  // A link that is really silent shows when the time for that has passed.
  const relay = await startRelay(redis.host, redis.port);
  onTestFinished(relay.close);
  const silenced = await plain.started(`redis://127.0.0.1:${relay.port}`, { brokerHeartbeat: 0.5 });
  relay.freeze();
  await silenced.until('its link to end', () => !silenced.isUp);
  release();
  await node.receives('a', texts.at(-1));
  expect(node.all('down')).toEqual([]);
});

test('on redis, a listener that throws after a wait ends the link, which announces the loss', async () => {
  const { node, release } = await backedUpNode(BROKERS.redis(freshName()));
  const { node: other } = await slowNode(BROKERS.redis(node.broker.prefix));
  await Promise.all(BURST.map((text) => other.publish('a', text)));
  await other.receives('a', BURST.at(-1));
  node.reports.push = () => {
    delete node.reports.push;
    throw new Error('a fault in the listener');
  };
  release();
  await node.until('a new link', () => node.all('up').length === 2);
  expect(node.all('down')[0].cause.message).toContain('a fault in the listener');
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
