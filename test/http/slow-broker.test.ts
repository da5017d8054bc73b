import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import { expect, onTestFinished, test } from 'vitest';
import { BrokerError } from '../../src/index.js';
import { serve } from '../support/fanwire.js';
import { requestFor, sendRaw } from '../support/raw.js';

/** A server with one slot, whose broker confirms a `slow` topic, or catches up, when the test says so. */
async function start(kind = 'pubsub') {
  const waiting: (() => void)[] = [];
  const wait = () => new Promise<void>((resolve) => waiting.push(resolve));
  const broker = {
    kind,
    async start(listener) {
      if (kind === 'log') listener.skip({ major: 1, minor: 0, proof: 1 });
      listener.up();
    },
    async subscribe(topic) {
      if (topic === 'refused') throw new BrokerError('refused', 'not allowed');
      if (topic === 'slow') await wait();
    },
    objectionTo: (topic) => (topic === 'unservable' ? 'it cannot be bound' : undefined),
    unsubscribe: async () => {},
    close: async () => {},
    ...(kind === 'log' && { catchUp: wait }),
  };
  const app = (app) => app.useBroker(broker);
  const { url, port } = await serve({ maxConnectionsPerIp: 1, httpSecret: 's', app });
  const metrics = async () => (await fetch(`${url}/metrics?key=s`)).text();
  return {
    waiting,
    metrics,
    statusOf: async (query) => (await fetch(`${url}/cursor?${query}`)).status,
    /** Resolves when the server has seen the client leave. */
    async askAndLeave(path) {
      let closed: Promise<unknown> | undefined;
      const note = ({ socket }) => {
        closed ??= once(socket, 'close');
      };
      subscribe('http.server.request.start', note);
      onTestFinished(() => void unsubscribe('http.server.request.start', note));
      const client = await sendRaw(port, requestFor(path));
      await expect.poll(() => waiting.length).toBe(1);
      client.socket.end();
      await closed;
    },
  };
}

test.each(['/cursor?channels=slow', '/cursor?channels=refused,slow', '/sse?channels=refused,slow'])(
  'a client that leaves %s has its slot until the broker has answered',
  async (path) => {
    const { askAndLeave, statusOf, waiting } = await start();
    await askAndLeave(path);
    expect([await statusOf('channels=a'), await statusOf('channels=a&key=s')]).toEqual([503, 200]);
    waiting[0]();
    expect(await statusOf('channels=a')).toBe(200);
  },
);

test('a request that the broker can never serve asks it for nothing', async () => {
  const { statusOf, waiting } = await start();
  expect(await statusOf('channels=slow,unservable')).toBe(400);
  expect(waiting).toEqual([]);
});

test('a client that leaves while the node catches up holds nothing', async () => {
  const { askAndLeave, metrics } = await start('log');
  await askAndLeave('/cursor?channels=a');
  expect(await metrics()).toContain('fanwire_connections 0\n');
});
