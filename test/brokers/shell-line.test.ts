import { exec } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { promisify } from 'node:util';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { shellLine } from '../../brokers/shell-line.js';
import { resolveOptions } from '../../config/load.js';
import { serve } from '../support/fanwire.js';
import { requireBinary } from '../support/packages.js';
import { startRabbitmq, type TestRabbitmq } from '../support/rabbitmq.js';
import { startRedis, type TestRedis } from '../support/redis.js';
import { listen } from '../support/stream.js';

let redis: TestRedis;
let rabbitmq: TestRabbitmq;
beforeAll(async () => {
  await requireBinary('redis-cli', 'redis-tools');
  await requireBinary('amqp-publish', 'amqp-tools');
  redis = await startRedis();
  rabbitmq = await startRabbitmq();
});
afterAll(() => Promise.all([redis?.stop(), rabbitmq?.stop()]));

test.each(['redis', 'redis-stream', 'amqp', 'amqp-stream'])('the line for %s delivers', async (broker) => {
  const name = `it's $a ${randomUUID()}`;
  const { url } = await serve({
    broker,
    trustedPeers: ['127.0.0.1'],
    ...(broker.startsWith('redis')
      ? { redisUrl: redis.url, redisPrefix: name, redisStream: name }
      : { amqpUrl: [rabbitmq.url], amqpExchangeName: name, amqpStream: name }),
  });
  const stream = await listen(`${url}/sse?channels=news`);
  await stream.caughtUp();
  const { setup } = await (await fetch(`${url}/console/overview`)).json();
  await promisify(exec)(setup.brokerLine, {
    env: { ...process.env, REDIS_URL: redis.url, AMQP_URL: rabbitmq.url },
  });
  expect(await stream.take(1)).toEqual(['hello']);
});

test.each([
  [{ broker: 'redis' }, 'redis-cli -h 127.0.0.1 -p 6379 PUBLISH news hello'],
  [{ broker: 'redis', redisUrl: 'redis://:pass@localhost' }, 'redis-cli -u "$REDIS_URL" PUBLISH news hello'],
  [{ broker: 'amqp' }, 'amqp-publish -u amqp://127.0.0.1:5672 -e fanwire -r news -b hello'],
  [{ broker: 'amqp', amqpPassword: 'pass' }, 'amqp-publish -u "$AMQP_URL" -e fanwire -r news -b hello'],
  [{ broker: 'amqp', amqpUrl: 'amqp://mq/' }, 'amqp-publish -u amqp://mq -e fanwire -r news -b hello'],
  [{ broker: 'http' }, undefined],
])('the line for %j holds no password', (options, line) => {
  expect(shellLine(resolveOptions(options))).toBe(line);
});
