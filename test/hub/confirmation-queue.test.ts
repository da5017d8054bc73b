import { setImmediate as turn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { BrokerInput } from '../../src/hub/input/broker-input.js';
import { heapBytes } from '../support/memory.js';

const namesOf = (prefix, length) => Array.from({ length }, (_, number) => `${prefix}.${number}`);

/** An input whose broker answers only after `resume`. */
async function start() {
  const asked = new Set();
  const dropped = [];
  let answer = Promise.resolve();
  let resume = () => {};
  const broker = {
    kind: 'pubsub',
    async start(listener) {
      broker.listener = listener;
      listener.up();
    },
    subscribe: (topic) => asked.add(topic) && answer,
    unsubscribe: async () => {},
  };
  const clock = { now: () => 0, pause: () => turn(), nextTurn: () => turn() };
  const input = new BrokerInput(broker, { linger: 60, retain: [] }, clock, { info() {}, warn() {} });
  await input.start((change) => change.type === 'uncovered' && dropped.push(change.topic));
  await input.hold(['known']);
  asked.clear();
  answer = new Promise((resolve) => {
    resume = resolve;
  });
  return { input, asked, dropped, resume, listener: broker.listener };
}

test('a slow broker is asked for a few topics at a time, in order, and not for those released meanwhile', async () => {
  const { input, asked, resume } = await start();
  const lists = namesOf('list', 20).map((prefix) => namesOf(prefix, 500));
  const holds = lists.map((topics) => input.hold(topics));
  await turn();
  expect(asked.size).toBe(1000);
  input.release(lists.pop());
  resume();
  await Promise.all(holds);
  expect([...asked]).toEqual(lists.flat());
});

test('past the total a caller is turned away, unless its topics are confirmed, until there is room', async () => {
  const { input, asked, dropped, resume } = await start();
  // Each caller counts as 1.28 MiB and a little more.
  const topics = namesOf('a', 2000).map((name) => name.padEnd(69, 'x'));
  const holds = Array.from({ length: 100 }, () => input.hold(topics));
  const outcome = await Promise.race([input.hold(['new']).catch((error) => error), turn()]);
  expect(outcome).toMatchObject({ kind: 'unavailable' });
  input.release(['new']);
  expect([asked.has('new'), dropped]).toEqual([false, ['new']]);
  expect(input.hold(['known'])).toBeUndefined();
  resume();
  await Promise.all(holds);
  await input.hold(['new']);
  expect(asked.has('new')).toBe(true);
});

test.each([
  ['one short name', (caller) => [`c${caller}`]],
  ['long names', (caller) => namesOf(`€${caller}`, 500).map((name) => name.padEnd(250, 'x'))],
])('a full queue of callers with %s keeps to its total', async (_, topicsOf) => {
  const { input, dropped, resume } = await start();
  const before = heapBytes();
  let callers = 0;
  for (let isFull = false; !isFull; callers++) {
    const topics = topicsOf(callers);
    input.hold(topics).catch(() => {
      isFull = true;
      input.release(topics);
    });
    await null;
  }
  expect(heapBytes() - before).toBeLessThan(128 * 2 ** 20);
  expect(callers * topicsOf(0).length).toBeGreaterThan(40_000);
  expect(dropped.length).toBeGreaterThan(0);
  resume();
});

test('those in the queue go on when the link is lost, and the next link asks for their topics', async () => {
  const { input, asked, resume, listener } = await start();
  void input.hold(namesOf('a', 2000));
  const queued = input.hold(['queued']);
  listener.down(new Error('cut'));
  await queued;
  expect(asked.has('queued')).toBe(false);
  resume();
  listener.up();
  await expect.poll(() => asked.has('queued')).toBe(true);
});
