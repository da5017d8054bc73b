import { once } from 'node:events';
import { get } from 'node:http';
import { gunzipSync } from 'node:zlib';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { ChannelDirectory } from '../../src/dialects/nginx/channel-directory.js';
import { Publisher } from '../../src/hub/input/publisher.js';
import { serve } from '../support/fanwire.js';
import { heapBytes } from '../support/memory.js';
import { clientOf, resuming } from './push-client.js';
import { pushStream } from './push-stream/server.js';

const range = (length: number) => Array.from({ length }, (_, index) => index);

function spyOn(object, name) {
  const spy = vi.spyOn(object, name);
  onTestFinished(() => spy.mockRestore());
  return spy;
}

describe('with many channels', () => {
  async function crowded(settings = {}, options = {}) {
    const client = await pushStream(settings, options);
    for (const n of range(2500)) await client.server.publish(`c${n}`, 'x');
    return client;
  }

  test('a request does not look at them all, and the limit on their number still holds', async () => {
    const client = await crowded({ maxNumberOfChannels: 2503 });
    spyOn(performance, 'now').mockReturnValue(1);
    expect((await client.get('/poll/first')).status).toBe(304);
    const looks = spyOn(ChannelDirectory.prototype, 'exists');
    expect((await client.get('/poll/second')).status).toBe(304);
    expect(JSON.parse((await client.post('/pub?id=c1/third', 'x')).body).channels).toBe(2503);
    expect((await client.get('/poll/fourth')).status).toBe(403);
    await client.send('DELETE', '/pub?id=c7');
    expect((await client.get('/poll/fourth')).status).toBe(304);
    expect(looks.mock.calls.length).toBeLessThan(20);
  });

  test('the totals have the channels that came since the last count', async () => {
    const client = await crowded();
    spyOn(performance, 'now').mockReturnValue(1);
    const total = async () => JSON.parse((await client.post('/pub?id=c1/c2', 'x')).body).channels;
    expect(await total()).toBe(2500);
    await client.server.publish('published', 'x');
    await client.get('/poll/asked-for');
    expect(await total()).toBe(2502);
  });

  test('their list comes in pieces, and is whole', async () => {
    const client = await crowded({}, { gzip: true });
    const all = await client.get('/channels-stats?id=ALL');
    expect(all.headers['transfer-encoding']).toBe('chunked');
    expect(JSON.parse(all.body).infos.map(({ channel }) => channel)).toEqual(range(2500).map((n) => `c${n}`));
    const some = await client.get('/channels-stats?id=c249*', { 'Accept-Encoding': 'gzip' });
    expect(JSON.parse(gunzipSync(some.bytes).toString()).infos).toHaveLength(11);
  });
});

test('a path with very many names is refused', async () => {
  const client = await pushStream();
  const reply = await client.get(`/poll/${'a/'.repeat(10_001)}`);
  expect([reply.status, reply.body]).toEqual([400, expect.stringContaining('more than 10000 channels')]);
});

test('a name that is remembered does not keep its address alive', async () => {
  const client = await pushStream();
  // `fetch` and the tests' own client would keep each address themselves.
  const ask = async (n) => {
    const path = `/poll?channels=a-name-of-some-length-${n}${'/'.repeat(100_000)}`;
    const [response] = await once(get(client.url + path, { agent: false }), 'response');
    expect(response.resume().statusCode).toBe(304);
  };
  await ask('first');
  const before = heapBytes();
  for (const n of range(150)) await ask(n);
  expect(heapBytes() - before).toBeLessThan(7_000_000);
});

test('a poll gets a long backlog over several replies', async () => {
  const client = await pushStream({ messageTemplate: '~text~,' }, { historySize: 6000 });
  for (const n of range(5100)) await client.server.publish(n < 10 ? 'b' : 'a', String(n));
  const first = await client.get('/poll/a.b9999/b.b99');
  const second = await client.get('/poll/a/b', resuming(first));
  expect([first.body, second.body]).toEqual([
    `${range(5000).slice(10)},${range(10)},`,
    `${range(5100).slice(5000)},`,
  ]);
});

test("a poll's reply is limited by its size after the template", async () => {
  const client = await pushStream(
    { messageTemplate: `~text~${' '.repeat(3999)}` },
    { maxBufferBytes: 10_000 },
  );
  await client.publish('a', '1', '2', '3');
  const first = await client.get('/poll/a.b3');
  const second = await client.get('/poll/a', resuming(first));
  expect([first.body, second.body].map((body) => body.replaceAll(' ', ''))).toEqual(['12', '3']);
});

test('a large message to many channels reaches the broker in steps', async () => {
  const client = await pushStream();
  const sends = spyOn(Publisher.prototype, 'send');
  const reply = await client.post(`/pub?id=${range(10).join('/')}`, 'x'.repeat(2 ** 20));
  expect(JSON.parse(reply.body).infos.map((info) => info.stored_messages)).toEqual(range(10).fill(1));
  expect(sends.mock.calls.map(([messages]) => messages.length)).toEqual([4, 4, 2]);
});

test.each([
  ['push-stream', async () => [await pushStream(), '/lp/a']],
  ['push-relay', async () => [clientOf((await serve({ preset: 'push-relay' })).url), '/subscribe?id=a']],
])('on %s, a poll with no timeout of its own is held for an hour', async (_, start) => {
  const [client, path] = await start();
  const timers = spyOn(globalThis, 'setTimeout');
  const { reply } = await client.hold(path, 'a');
  const [anHourLater] = timers.mock.calls.find(([, ms]) => ms === 3_600_000);
  anHourLater();
  expect((await reply).status).toBe(304);
});
