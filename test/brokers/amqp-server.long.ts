import { readdir, stat, truncate } from 'node:fs/promises';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { startCommand } from '../support/command.js';
import { serve } from '../support/fanwire.js';
import { type PrivateRabbitmq, startPrivateRabbitmq } from '../support/rabbitmq.js';
import { listen } from '../support/stream.js';
import { asClient, bulky, exists, freshName, linkTo, send } from './amqp/nodes.js';

const KEY = 'a-secret-for-the-tests';

let rabbitmq: PrivateRabbitmq;

beforeAll(async () => {
  rabbitmq = await startPrivateRabbitmq();
});

afterAll(() => rabbitmq?.stop());

async function node(broker: 'amqp' | 'amqp-stream', name: string, more = {}) {
  const names = { amqpExchangeName: name, amqpStream: name };
  const server = await serve({ broker, amqpUrl: [rabbitmq.url], httpSecret: KEY, ...names, ...more });
  const status = async (path: string, init?: RequestInit) =>
    (await fetch(new URL(path, server.url), init)).status;
  const isReady = (ready: boolean) => expect.poll(() => status('/ready')).toBe(ready ? 200 : 503);
  await isReady(true);
  return {
    server,
    isReady,
    publish: (body: string) => status(`/publish/a?key=${KEY}`, { method: 'POST', body }),
    async subscribe(cursor?: string) {
      const stream = await listen(
        new URL('/?channels=a', server.url).href,
        cursor ? { 'last-event-id': cursor } : {},
      );
      await stream.caughtUp();
      return stream;
    },
  };
}

describe.each([
  ['amqp', ['before', 'missedevents', 'after']],
  ['amqp-stream', ['before', 'meanwhile', 'after']],
] as const)('%s keeps its subscribers', (broker, told) => {
  test.each(['cut', 'freeze'] as const)('over a %s of the link', async (fault) => {
    const name = freshName();
    const link = await linkTo(rabbitmq);
    const fanwire = await node(broker, name, { amqpUrl: [link.url], brokerHeartbeat: 1 });
    const stream = await fanwire.subscribe();
    await fanwire.publish('before');
    await stream.take(1);
    link[fault]();
    await fanwire.isReady(false);
    expect(await fanwire.publish('refused')).toBe(503);
    await send(rabbitmq.url, name, 'a', ['meanwhile']).catch((error) => {
      // RabbitMQ 4 nacks for as long as it takes to delete the queue of a broken link.
      if (broker !== 'amqp' || error.message !== 'message nacked') throw error;
    });
    link.restore();
    await fanwire.isReady(true);
    expect(await fanwire.publish('after')).toBe(200);
    expect(await stream.take(3)).toEqual(told);
  });
});

test('latest channels are retained by name on a direct exchange, and the start warns of a prefix', async () => {
  const rules = [
    { match: 'a', latest: true },
    { match: 'price.*', latest: true },
  ];
  const fanwire = await startCommand([
    '--broker=amqp',
    `--amqp-url=${rabbitmq.url}`,
    `--amqp-exchange-name=${freshName()}`,
    '--amqp-exchange-type=direct',
    `--http-secret=${KEY}`,
    `--channel-rules=${JSON.stringify(rules)}`,
  ]);
  onTestFinished(() => fanwire.stop());
  await expect.poll(async () => (await fetch(`${fanwire.url}/ready`)).status).toBe(200);
  await fetch(`${fanwire.url}/publish/a?key=${KEY}`, { method: 'POST', body: 'value' });
  await expect
    .poll(async () => (await fetch(`${fanwire.url}/metrics?key=${KEY}`)).text())
    .toMatch(/history_messages 1/);
  expect(await (await listen(`${fanwire.url}/sse?channels=a`)).take(1)).toEqual(['value']);
  const warnings = fanwire.logs().filter(({ msg }) => msg.includes('cannot be retained'));
  expect(warnings).toMatchObject([{ topic: 'price.*', cause: expect.stringContaining('is direct') }]);
});

test('a wildcard on a direct exchange is a 400 that says why', async () => {
  const { server } = await node('amqp', freshName(), { amqpExchangeType: 'direct', wildcards: true });
  const response = await fetch(new URL('/?channels=a.*', server.url));
  expect(response.status).toBe(400);
  expect(await response.text()).toMatch(/is direct/);
});

describe('a cursor of amqp-stream', () => {
  /** The cursor of a client that has left, from a node that has stopped. */
  async function leave(name: string, more = {}) {
    const first = await node('amqp-stream', name, more);
    const stream = await first.subscribe();
    await first.publish('seen');
    await stream.take(1);
    stream.close();
    await first.server.close();
    return stream.cursor;
  }

  test('resumes on a node that ran and on one that starts later', async () => {
    const name = freshName();
    const running = await node('amqp-stream', name);
    const cursor = await leave(name);
    await send(rabbitmq.url, name, 'a', ['1', '2']);
    for (const other of [running, await node('amqp-stream', name)]) {
      expect(await (await other.subscribe(cursor)).take(2)).toEqual(['1', '2']);
    }
  });

  test('into a trimmed log gives missedevents, and then what is held', async () => {
    const name = freshName();
    const small = { amqpStreamMaxBytes: 2 ** 20 };
    const cursor = await leave(name, small);
    await asClient(rabbitmq.url, async (channel) => {
      for (const text of [...bulky(300), 'last']) {
        channel.publish(name, 'a', Buffer.from(text));
        await channel.waitForConfirms();
      }
    });
    const told = (await (await node('amqp-stream', name, small)).subscribe(cursor)).data();
    expect([told[0], told.at(-1)]).toEqual(['missedevents', 'last']);
  });

  test('into a log that was made again gives missedevents, even at an equal message', async () => {
    const name = freshName();
    const cursor = await leave(name);
    await asClient(rabbitmq.url, (channel) => channel.deleteQueue(name));
    const next = await node('amqp-stream', name);
    await send(rabbitmq.url, name, 'a', ['seen', 'unseen']);
    expect((await next.subscribe(cursor)).data()).toEqual(['missedevents']);
  });
});

/** Notes the sizes of a stream's files, and gives a way back to them, which is what a power cut can do. */
async function checkpoint(name: string) {
  const paths = (await readdir(rabbitmq.folder, { recursive: true }))
    .filter((path) => path.includes(name) && /\.(segment|index)$/.test(path))
    .map((path) => join(rabbitmq.folder, path));
  const files = await Promise.all(paths.map(async (path) => ({ path, size: (await stat(path)).size })));
  return () => Promise.all(files.map(({ path, size }) => truncate(path, size)));
}

test('a killed RabbitMQ costs a gap only where something may be lost', { timeout: 300_000 }, async () => {
  const shortened = freshName();
  const link = await linkTo(rabbitmq);
  const cases = [
    { fanwire: await node('amqp', freshName()), told: ['before', 'missedevents', 'after'] },
    { fanwire: await node('amqp-stream', freshName()), told: ['before', 'after'] },
    {
      fanwire: await node('amqp-stream', freshName(), { amqpExchangeDurable: false }),
      told: ['before', 'missedevents', 'after'],
      isTransient: true,
    },
    { fanwire: await node('amqp-stream', shortened), told: ['before', 'undone', 'missedevents', 'after'] },
  ];
  const behind = await node('amqp-stream', shortened, { amqpUrl: [link.url] });
  const streams = await Promise.all(cases.map(({ fanwire }) => fanwire.subscribe()));
  const streamBehind = await behind.subscribe();
  for (const { fanwire } of cases) await fanwire.publish('before');
  for (const stream of [...streams, streamBehind]) await stream.take(1);
  link.cut();
  const undo = await checkpoint(shortened);
  await send(rabbitmq.url, shortened, 'a', ['undone']);
  await streams[3]?.take(2);

  const witness = freshName();
  await asClient(rabbitmq.url, (channel) => channel.assertExchange(witness, 'topic', { durable: false }));
  await rabbitmq.kill();
  await undo();
  for (const { fanwire } of cases) {
    await fanwire.isReady(false);
    expect(await fanwire.publish('refused')).toBe(503);
  }
  await rabbitmq.restart();
  // Khepri, the store of RabbitMQ 4.2, also keeps an exchange that is not durable, and so nothing is lost.
  const keepsTransient = await exists(rabbitmq.url, witness);
  for (const [index, { fanwire, told: usual, isTransient }] of cases.entries()) {
    const told = isTransient && keepsTransient ? ['before', 'after'] : usual;
    await fanwire.isReady(true);
    expect(await fanwire.publish('after')).toBe(200);
    expect(await streams[index]?.take(told.length)).toEqual(told);
  }
  // This node never saw the entry that was undone, and learns of it from the log.
  link.restore();
  expect(await streamBehind.take(3)).toEqual(['before', 'missedevents', 'after']);
});
