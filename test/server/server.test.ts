import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, onTestFinished, test, vi } from 'vitest';
import { HttpBroker } from '../../brokers/http.js';
import { CONTROL_CHANNEL } from '../../brokers/topic.js';
import { Subscription } from '../../src/delivery/admission/subscription.js';
import { serve, statsOf } from '../support/fanwire.js';
import { heapBytes } from '../support/memory.js';
import { requestFor, sendRaw } from '../support/raw.js';
import { listen } from '../support/stream.js';

/** A pub/sub broker that shows its subscriptions, and whose answers a test can hold back. */
function openBroker() {
  const inner = new HttpBroker();
  const broker = {
    kind: 'pubsub' as const,
    topics: new Set<string>(),
    asked: 0,
    answer: Promise.resolve(),
    hold() {
      let release = () => {};
      broker.asked = 0;
      broker.answer = new Promise((resolve) => {
        release = resolve;
      });
      return release;
    },
    start: inner.start.bind(inner),
    close: inner.close.bind(inner),
    async subscribe(topic: string) {
      broker.asked++;
      broker.topics.add(topic);
      await broker.answer;
    },
    unsubscribe: async (topic: string) => void broker.topics.delete(topic),
    async publish(message) {
      broker.asked++;
      await broker.answer;
      await inner.publish(message);
    },
  };
  return broker;
}

test('the response starts only once the broker has confirmed the subscription', async () => {
  const broker = openBroker();
  const { url, port } = await serve({ app: (app) => app.useBroker(broker) });
  const confirm = broker.hold();
  const client = await sendRaw(port, requestFor('/?channels=a'));
  await expect.poll(() => broker.asked).toBe(1);
  await fetch(`${url}/health`);
  expect(client.text()).toBe('');
  confirm();
  await expect.poll(client.text).toContain('lastEventId');
});

test('while closing, a publish under way is answered, and newcomers are told to come back', async () => {
  const broker = openBroker();
  const server = await serve({ httpSecret: 's', app: (app) => app.useBroker(broker) });
  const post = () => fetch(`${server.url}/publish/a?key=s`, { method: 'POST' });
  const confirm = broker.hold();
  const underWay = post();
  await expect.poll(() => broker.asked).toBe(1);
  const closed = server.close();
  const [late, ready, health, stream] = await Promise.all([
    post(),
    fetch(`${server.url}/ready`),
    fetch(`${server.url}/health`),
    listen(`${server.url}/?channels=a`),
  ]);
  confirm();
  await Promise.all([stream.ended(), closed]);
  expect([await underWay, late, ready, health, stream].map(({ status }) => status)).toEqual([
    200, 503, 503, 200, 200,
  ]);
  expect(stream.retries[0]).toBeGreaterThanOrEqual(6000);
});

test.each([true, false])(
  'after many connects and aborts on many channels, all is back where it was (fast path: %s)',
  async (fastPath) => {
    const broker = openBroker();
    const server = await serve({
      fastPath,
      linger: 0.05,
      maxConnectionsPerIp: 500,
      publicStats: true,
      app: (app) => app.useBroker(broker),
    });
    // Each subscriber has a subscription, which all that is kept for it points to.
    const released: WeakRef<Subscription>[] = [];
    const { release } = Subscription.prototype;
    Subscription.prototype.release = function (reason) {
      released.push(new WeakRef(this));
      release.call(this, reason);
    };
    const intervals = [vi.spyOn(globalThis, 'setInterval'), vi.spyOn(globalThis, 'clearInterval')];
    onTestFinished(() => {
      Subscription.prototype.release = release;
      vi.restoreAllMocks();
    });

    let next = 0;
    async function visit(manner: number) {
      const channels = Array.from({ length: 20 }, () => `${next++}`.padEnd(200, 'x'));
      const socket = connect(server.port, '127.0.0.1').on('error', () => {});
      const request = requestFor(`/?channels=${channels}${['', '&polling', '&lastEventId=0'][manner % 3]}`);
      await new Promise((resolve) => socket.write(manner % 7 ? request : request.slice(0, -9), resolve));
      if (manner % 7 > 1)
        await once(socket, 'data').then(() => server.publish(channels[0], 'x'.repeat(2000)));
      if (manner % 2) socket.resetAndDestroy();
      else socket.destroy();
    }
    async function churn(rounds: number) {
      for (let round = 0; round < rounds; round++) {
        await Promise.all(Array.from({ length: 42 }, (_, manner) => visit(manner)));
      }
      await expect.poll(() => statsOf(server)).toEqual({});
      await expect.poll(() => [...broker.topics]).toEqual([CONTROL_CHANNEL]);
      expect(released.length).toBeGreaterThanOrEqual(rounds * 30);
      await expect
        .poll(() => {
          gc?.();
          return released.filter((one) => one.deref()).length;
        })
        .toBe(0);
      released.length = 0;
      return heapBytes();
    }

    const before = await churn(10);
    // The names alone come to 8 MB.
    expect((await churn(50)) - before).toBeLessThan(2 * 2 ** 20);
    const cleared = intervals[1].mock.calls.flat();
    expect(intervals[0].mock.results.length).toBeGreaterThan(0);
    expect(intervals[0].mock.results.filter(({ value }) => !cleared.includes(value))).toEqual([]);
  },
);
