import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import Koa from 'koa';
import { expect, onTestFinished, test } from 'vitest';
import { type Broker, type BrokerListener, createFanwire } from '../../src/index.js';
import { serve } from '../support/fanwire.js';
import { listen } from '../support/stream.js';

const ask = ({ url }, query = 'channels=a', headers = {}) => fetch(`${url}/cursor?${query}`, { headers });

async function replayed({ url }, cursor: string) {
  const stream = await listen(`${url}/sse?channels=a&lastEventId=${cursor}`);
  await stream.caughtUp();
  return stream.data();
}

/** A server on a broker whose answers come when the test says so. */
async function onScripted(kind: Broker['kind'], { isUp = true, ...options } = {}) {
  const script = {
    listener: undefined as unknown as BrokerListener,
    waiting: [] as (() => void)[],
    unsubscribed: [] as string[],
    major: 0,
  };
  const wait = () => new Promise<void>((resolve) => script.waiting.push(resolve));
  const nextPlace = () => (kind === 'log' ? { major: ++script.major, minor: 0, proof: 1 } : undefined);
  const broker: Broker = {
    kind,
    async start(listener) {
      script.listener = listener;
      if (kind === 'log') listener.skip(nextPlace());
      if (isUp) listener.up();
      else listener.down(new Error('not there'));
    },
    subscribe: async (topic) => (topic === 'a' ? wait() : undefined),
    unsubscribe: async (topic) => void script.unsubscribed.push(topic),
    publish: async () => {},
    close: async () => {},
    ...(kind === 'log' && { catchUp: wait }),
  };
  const server = await serve({ ...options, app: (app) => app.useBroker(broker) });
  return {
    ...server,
    script,
    report: (text: string) =>
      script.listener.message({ channel: 'a', payload: Buffer.from(text) }, nextPlace()),
    async answer() {
      await expect.poll(() => script.waiting.length).toBeGreaterThan(0);
      for (const resolve of script.waiting.splice(0)) resolve();
    },
  };
}

test("a cursor goes to the secret's holder and to those who may subscribe, and is not cached", async () => {
  const server = await serve({
    httpSecret: 'secret',
    publicChannels: ['news'],
    maxConnections: 1,
    app: (app) => app.authorize(({ token }) => (token === 'good' ? { channels: ['a'] } : undefined)),
  });
  const statuses: number[] = [];
  for (const query of [
    'channels=a,b*&key=secret',
    'channels=news',
    'channels=a&channels=news&access_token=good',
    'channels=a,b&access_token=good',
    'channels=a',
    'channels=a&key=wrong',
    'channels=a*b&key=secret',
    'channels=&access_token=good',
    'key=secret',
  ]) {
    statuses.push((await ask(server, query)).status);
  }
  expect(statuses).toEqual([200, 200, 200, 403, 401, 401, 400, 400, 400]);
  const response = await ask(server, 'channels=a', { authorization: 'Bearer secret' });
  expect(response.headers.get('cache-control')).toBe('no-store');
  expect(await response.json()).toEqual({ cursor: await server.cursor('a') });
});

test("the library and an app's routes take cursors, and bad channels are named", async () => {
  const server = await serve({
    app: (app) =>
      app.router.get('/page', async (ctx) => {
        ctx.body = await app.cursor(['a', 'b']);
      }),
  });
  await server.publish('a', 'before');
  const cursors = [await server.cursor('a,b'), await (await fetch(`${server.url}/page`)).text()];
  await server.publish('a', 'after');
  for (const cursor of cursors) expect(await replayed(server, cursor)).toEqual(['after']);
  await expect(server.cursor([])).rejects.toThrow(/no channel/);
  await expect(server.cursor(undefined as never)).rejects.toThrow(/must be a string/);
  await expect(server.cursor(['a\n'])).rejects.toThrow(/control character/);
});

test("mounted, /cursor without channels is the host's", async () => {
  const fanwire = await createFanwire({ logLevel: 'silent' });
  const app = new Koa().use(fanwire.middleware()).use((ctx) => {
    ctx.body = 'host';
  });
  const host = app.listen(0, '127.0.0.1');
  onTestFinished(async () => {
    host.close().closeAllConnections();
    await fanwire.close();
  });
  await once(host, 'listening');
  const url = `http://127.0.0.1:${(host.address() as AddressInfo).port}`;
  for (const query of ['', 'page=2', 'channels_only=1'])
    expect(await (await ask({ url }, query)).text()).toBe('host');
  expect(await (await fetch(`${url}/cursor`, { method: 'POST' })).text()).toBe('host');
  for (const query of ['channels=a', 'x=1&channels[]=a']) {
    expect(await (await ask({ url }, query)).json()).toEqual({ cursor: await fanwire.cursor('a') });
  }
});

test('on a plain broker every caller waits for the subscription, which then lingers', async () => {
  const node = await onScripted('pubsub');
  const asking = [node.cursor('a'), node.cursor('a')];
  await node.answer();
  const cursors = await Promise.all(asking);
  node.report('after');
  for (const cursor of cursors) expect(await replayed(node, cursor)).toEqual(['after']);
});

test('the subscription that a cursor took is given up after --linger', async () => {
  const node = await onScripted('pubsub', { linger: 0.05 });
  await node.cursor('b');
  await expect.poll(() => node.script.unsubscribed).toEqual(['b']);
});

test('a cursor that was taken while a plain broker was down leads to a gap', async () => {
  const node = await onScripted('pubsub');
  node.script.listener.down(new Error('cut'));
  const cursor = await node.cursor('a');
  node.script.listener.up();
  await node.answer();
  await expect.poll(async () => (await fetch(`${node.url}/ready`)).status).toBe(200);
  expect(await replayed(node, cursor)).toContain('missedevents');
});

test('a node that lags its log catches up first, and a catch-up that has begun serves no newcomer', async () => {
  const node = await onScripted('log');
  const first = node.cursor('a');
  await expect.poll(() => node.script.waiting.length).toBe(1);
  const others = [node.cursor('a'), node.cursor('a')];
  node.report('one');
  await node.answer();
  await first;
  node.report('two');
  await node.answer();
  const cursors = await Promise.all([first, ...others]);
  node.report('three');
  const sent = await Promise.all(cursors.map((cursor) => replayed(node, cursor)));
  expect(sent).toEqual([['two', 'three'], ['three'], ['three']]);
});

test('a node that cannot reach its log gives the cursor that it has, from which nothing is lost', async () => {
  const node = await onScripted('log');
  const whileSilent = await node.cursor('a');
  node.script.listener.down(new Error('cut'));
  expect(await node.cursor('a')).toBe(whileSilent);
  node.report('unread');
  node.script.listener.up();
  expect(await replayed(node, whileSilent)).toEqual(['unread']);
});

test('a node that has never read its log has no cursor to give', async () => {
  const response = await ask(await onScripted('log', { isUp: false }));
  expect([response.status, await response.text()]).toEqual([503, expect.stringContaining('try again')]);
});
