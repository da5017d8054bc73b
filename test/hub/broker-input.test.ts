import { setImmediate as turn } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import type { BrokerListener } from '../../brokers/broker.js';
import { HttpBroker } from '../../brokers/http.js';
import { CONTROL_CHANNEL } from '../../brokers/topic.js';
import { BrokerInput } from '../../src/hub/input/broker-input.js';
import { WorkerResources } from '../../src/server/workers/worker-resources.js';
import { World } from './model/world.js';

test('a link that breaks at any moment of its return leaves the broker counted as down', async () => {
  for (let moments = 0; moments < 12; moments++) {
    const world = new World('pubsub', {}, []);
    await world.restart();
    world.broker.cut();
    world.broker.restore();
    for (let moment = 0; moment < moments; moment++) await undefined;
    world.broker.cut();
    await turn();
    expect([moments, world.isUp]).toEqual([moments, false]);
  }
});

describe('with 100,000 topics', () => {
  const topics = Array.from({ length: 100_000 }, (_, number) => `user.${number}`);

  /** A input whose broker answers at once, and the most calls that it gets in one turn of the event loop. */
  async function setUp(linger) {
    const seen = { subscribed: new Set(), busiestTurn: 0, isUp: false };
    let [callsThisTurn, now] = [0, 0];
    let listener: BrokerListener;
    function called() {
      if (callsThisTurn++ === 0) {
        setImmediate(() => {
          callsThisTurn = 0;
        });
      }
      seen.busiestTurn = Math.max(seen.busiestTurn, callsThisTurn);
    }
    const broker = {
      kind: 'pubsub',
      async start(given) {
        listener = given;
        listener.up();
      },
      subscribe: async (topic) => called(seen.subscribed.add(topic)),
      unsubscribe: async (topic) => called(seen.subscribed.delete(topic)),
    };
    const clock = { now: () => now, pause: () => turn(), nextTurn: () => turn() };
    const input = new BrokerInput(broker, { linger, retain: [] }, clock, { info() {}, warn() {} });
    await input.start((change) => {
      if (change.type === 'state') seen.isUp = change.up;
    });
    listener.down(new Error('cut'));
    input.hold(topics);
    listener.up();
    await expect.poll(() => seen.isUp).toBe(true);
    function wait(seconds) {
      now += seconds * 1000;
    }
    return { input, seen, wait };
  }

  test.each([0, 60])(
    'restoring and sweeping let the event loop turn, with a linger of %i s',
    async (linger) => {
      const { input, seen, wait } = await setUp(linger);
      expect(seen.subscribed.size).toBe(100_001);
      input.release(topics);
      wait(linger);
      input.sweep();
      await expect.poll(() => seen.subscribed.size).toBe(1);
      expect(seen.busiestTurn).toBeLessThanOrEqual(2000);
    },
  );

  test('new topics that come faster than the sweep make their own room', async () => {
    const { input, seen } = await setUp(60);
    input.release(topics);
    // In tens, since so many callers at once would not fit in the queue for the broker.
    for (let first = 0; first < topics.length; first += 10) {
      const newTopics = topics.slice(first, first + 10).map((topic) => `${topic}.new`);
      input.hold(newTopics);
      input.release(newTopics);
    }
    expect(seen.subscribed.size).toBeLessThanOrEqual(50_002);
  });

  test("a dead worker's holds are released over several turns", async () => {
    let released = 0;
    const resources = new WorkerResources({
      hold() {},
      release({ length }) {
        released += length;
      },
    });
    resources.hold([...topics, ...topics]);
    resources.returnAll();
    expect(released).toBeLessThanOrEqual(5000);
    await expect.poll(() => released).toBe(200_000);
  });
});

test('an order too large to be one is skipped unread', async () => {
  const changes = [];
  const broker = new HttpBroker();
  const input = new BrokerInput(broker, { retain: [] }, { now: () => 0 }, { warn() {} });
  await input.start(({ type }) => changes.push(type));
  for (const bytes of [2 ** 21, 2 ** 21 + 1]) {
    await broker.publish({ channel: CONTROL_CHANNEL, payload: Buffer.alloc(bytes) });
  }
  expect(changes).toEqual(['state', 'control', 'skipped']);
});
