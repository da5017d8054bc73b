import { randomUUID } from 'node:crypto';
import { connect } from 'amqplib';
import { describe, expect, onTestFinished, test } from 'vitest';
import { startCommand } from '../support/command.js';
import { serve } from '../support/fanwire.js';
import { startRabbitmq } from '../support/rabbitmq.js';
import { startRedis } from '../support/redis.js';
import { listen } from '../support/stream.js';
import { clientOf, PATIENT, resuming } from './push-client.js';

const preset = ['push-stream', 'push-relay'];

test('one message from RabbitMQ reaches a native stream, a WebSocket and a relay long poll', async () => {
  const rabbitmq = await startRabbitmq();
  onTestFinished(rabbitmq.stop);
  const exchange = randomUUID();
  const { url } = await serve({
    preset,
    broker: 'amqp',
    amqpUrl: [rabbitmq.url],
    amqpExchangeName: exchange,
    httpSecret: 'secret',
  });
  const client = clientOf(url);
  const native = await listen(`${url}/sse?channels=news`);
  const socket = await client.socket('/ws/news');
  const poll = await client.hold('/subscribe?id=news', 'news', {}, 3);

  const publisher = await connect(rabbitmq.url);
  onTestFinished(() => publisher.close());
  const headers = { 'sse-meta-content-type': 'text/x-news', 'sse-meta-event-id': 'e1' };
  (await publisher.createChannel()).publish(exchange, 'news', Buffer.from('hello'), { headers });

  expect(await native.take(1)).toEqual(['hello']);
  expect((await socket.take(1)).map((frame) => JSON.parse(frame))).toMatchObject([
    { id: 1, channel: 'news', text: 'hello', eventid: 'e1' },
  ]);
  expect(await poll.reply).toMatchObject({
    status: 200,
    body: 'hello',
    headers: { 'content-type': 'text/x-news' },
  });
}, 120_000);

describe.each(['redis', 'redis-stream'] as const)('two nodes on %s', (broker) => {
  async function cluster() {
    const redis = await startRedis();
    onTestFinished(redis.stop);
    const name = randomUUID();
    const options = {
      preset,
      broker,
      redisUrl: redis.url,
      redisPrefix: name,
      redisStream: name,
      httpSecret: 'secret',
    };
    return async (pushRelaySettings = {}) => clientOf((await serve({ ...options, pushRelaySettings })).url);
  }

  test('share messages, creation, deletion and who came last', async () => {
    const node = await cluster();
    const settings = { subscriberConcurrency: 'last', authorizedChannelsOnly: true };
    const [one, other] = [await node(settings), await node(settings)];
    await one.send('PUT', '/publish?id=a&key=secret');
    await expect.poll(async () => (await other.get('/publish?id=a&key=secret')).status, PATIENT).toBe(200);

    const older = await one.hold('/subscribe?id=a', 'a');
    const newer = other.get('/subscribe?id=a');
    expect((await older.reply).status).toBe(409);
    const published = await one.post('/pub?id=a&key=secret', 'x');
    expect(JSON.parse(published.body)).toMatchObject({ published_messages: 1, stored_messages: 1 });
    expect((await newer).body).toBe('x');

    const held = await other.hold('/subscribe?id=a', 'a', resuming(await newer));
    await one.send('DELETE', '/publish?id=a&key=secret');
    expect((await held.reply).status).toBe(410);
    expect((await other.get('/pub?id=a&key=secret')).status).toBe(404);
  });

  if (broker === 'redis-stream') {
    test('a new node has the same ids and cursors, and none of what was deleted', async () => {
      const node = await cluster();
      const first = await node();
      await first.post('/pub?id=a&key=secret', 'deleted');
      await first.send('DELETE', '/pub?id=a&key=secret');
      for (const text of ['1', '2']) await first.post('/pub?id=a&key=secret', text);
      const later = await node();
      const { body } = await later.get('/lp/a.b9');
      expect(body).toMatch(/^\{"id":1,"channel":"a","text":"1".*\}\{"id":2,[^{]*$/);
      expect(body).toBe((await first.get('/lp/a.b9')).body);
      expect((await later.get('/subscribe?id=a', resuming(await first.get('/subscribe?id=a')))).body).toBe(
        '2',
      );
    });
  }
});

test('workers agree on ids, counts and deletion, also one that starts later', async () => {
  const node = await startCommand(['--workers=2', `--preset=${preset}`, '--http-secret=secret']);
  onTestFinished(async () => void (await node.stop()));
  const client = clientOf(node.url);
  const workers = async () => JSON.parse((await client.get('/channels-stats?key=secret')).body).by_worker;
  await client.post('/pub?id=a&key=secret', 'old');

  const [{ pid }] = await workers();
  process.kill(Number(pid), 'SIGKILL');
  const survivors = async () =>
    (await workers().catch(() => [])).filter((worker) => worker.pid !== pid).length;
  await expect.poll(survivors, PATIENT).toBe(2);
  const sockets: Awaited<ReturnType<typeof client.socket>>[] = [];
  await expect
    .poll(async () => {
      for (const _ of [1, 2]) sockets.push(await client.socket('/ws/a.b1'));
      return (await workers()).filter((worker) => worker.subscribers > 0).length;
    }, PATIENT)
    .toBe(2);

  const info = JSON.parse((await client.post('/pub?id=a&key=secret', 'new')).body);
  expect(info).toEqual({
    channel: 'a',
    published_messages: 2,
    stored_messages: 2,
    subscribers: sockets.length,
  });
  await client.send('DELETE', '/pub?id=a&key=secret');
  for (const socket of sockets) {
    await socket.closed;
    expect(socket.frames.map((frame) => JSON.parse(frame).id)).toEqual([1, 2, -2]);
    expect(socket.frames).toEqual(sockets[0]?.frames);
  }
}, 120_000);
