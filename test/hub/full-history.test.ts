import { setImmediate as turn } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { memoryOf } from '../support/memory.js';
import { MIB, nodeWith } from './node.js';

type Node = ReturnType<typeof nodeWith>;

function fullOfOldChannels(count: number, historyBytes: number, each = 1) {
  const node = nodeWith({ historyBytes });
  for (let index = 0; index < count * each; index++) node.publish(`old.${Math.floor(index / each)}`, 100);
  return node;
}

test('what was published a moment ago survives 100,000 old channels, of which the oldest go first', () => {
  const node = fullOfOldChannels(100_000, 32 * MIB);
  const { cursor } = node.hub;
  for (let count = 0; count < 50; count++) node.publish('chat', 200);
  node.publish('picture', 500_000);
  for (let index = 0; index < 5000; index++) node.publish(`new.${index}`, 100);
  const { entries, missed } = node.replay(['chat', 'picture', 'new.*'], cursor);
  expect([entries.length, missed]).toEqual([5051, []]);
  const kept = node.history.matching('old.*').filter(({ length }) => length > 0);
  const first = kept.reduce((least, { name }) => Math.min(least, Number(name.slice(4))), Infinity);
  expect(first).toBeGreaterThan(0);
  expect(kept.length).toBe(100_000 - first);
});

test('old channels that have shrunk to the size of a recent one still go before it', () => {
  const node = fullOfOldChannels(2000, MIB, 3);
  node.publish('recent', 100);
  for (let index = 0; index < 400; index++) node.publish(`new.${index}`, 100);
  expect(node.held('recent')).toBe(1);
});

test.each([1, 40])('%i busy channels do not push out a quiet one', (busy) => {
  const node = nodeWith({ historyBytes: MIB });
  node.publish('quiet');
  for (let count = 0; count < 20_000; count++) node.publish(`busy.${count % busy}`, 2000);
  expect(node.held('quiet')).toBe(1);
  expect(node.history.bytes).toBeGreaterThan(0.99 * MIB);
  expect(node.history.bytes).toBeLessThanOrEqual(MIB);
});

test('a busy channel takes no more than an eighth of a full history from quiet ones', () => {
  const node = fullOfOldChannels(4000, MIB);
  const before = node.held('old.*');
  for (let count = 0; count < 2000; count++) node.publish('busy', 2000);
  expect(node.held('old.*')).toBeGreaterThan(0.85 * before);
  expect(node.held('busy')).toBeGreaterThan(50);
});

test('a large message is kept in a full history, but not at the price of most of it', () => {
  const node = fullOfOldChannels(4000, MIB);
  const before = node.held('old.*');
  node.publish('huge', 0.6 * MIB);
  expect([node.held('huge'), node.held('old.*') >= before - 1]).toEqual([0, true]);
  node.publish('large', 0.25 * MIB);
  expect(node.held('large')).toBe(1);
});

test('of long channels of one size, the one with the oldest entry gives way', () => {
  const node = nodeWith({ historySize: 40, historyBytes: 10 * 41_000 });
  const fill = (channel: string) => Array.from({ length: 40 }, () => node.publish(channel, 760));
  for (const channel of [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 0]) fill(`c${channel}`);
  node.publish('other', 8000);
  expect([node.held('c0'), node.held('c1') < 40]).toEqual([40, true]);
});

test('what has expired goes before what has not, also ahead of the sweep', () => {
  const node = nodeWith({ historyBytes: 100_000, historyTtl: 10 });
  for (let index = 0; index < 20; index++) node.publish(`expired.${index}`, 1000);
  node.clock.time = 10_000;
  for (let count = 0; count < 70; count++) node.publish('busy', 1000);
  expect(node.held('busy')).toBe(70);
});

const LONG_NAME = (index: number) => `€${index}`.padEnd(250, 'x');
/** V8 makes this a view of the whole text. */
const cutFromRequest = (name: string) => `${name}${' '.repeat(20_000)}`.slice(0, name.length);

test.each<[string, number, (node: Node, index: number) => void]>([
  ['a message a channel', 80_000, (node, index) => node.publish(`user.${index}`, 1)],
  ['two messages a channel', 120_000, (node, index) => node.publish(`user.${index >> 1}`, 1)],
  ['nine messages a channel', 160_000, (node, index) => node.publish(`user.${Math.floor(index / 9)}`, 9)],
  ['busy channels', 200_000, (node, index) => node.publish(`room.${index % 200}`, 9)],
  ['gaps', 80_000, (node, index) => node.lose(`user.${index}`)],
  [
    'long two-byte names',
    32_000,
    (node, index) => node.publish(LONG_NAME(index), 1, { event: LONG_NAME(index) }),
  ],
  [
    'metadata',
    48_000,
    (node, index) => node.publish(`room.${index % 200}`, 1, { meta: { [`k${index}`]: LONG_NAME(index) } }),
  ],
  [
    'names cut from large requests',
    16_000,
    (node, index) => {
      const name = () => cutFromRequest(`a.rather.long.name.${index}`);
      node.publish(name(), 500, { event: name(), meta: { type: name() } });
    },
  ],
])('--history-bytes bounds the memory of %s', (_, count, publish) => {
  // Large beside the code that is compiled meanwhile, which is counted too.
  const historyBytes = 16 * MIB;
  const { bytes } = memoryOf(() => {
    const node = nodeWith({ historyBytes });
    node.clock.time = 1.8e12;
    for (let index = 0; index < count; index++) publish(node, index);
    return node;
  });
  expect(bytes / historyBytes).toBeLessThan(1);
  expect(bytes / historyBytes).toBeGreaterThan(0.5);
});

test('the topics of subscribers and of the broker keep no request alive', () => {
  const { bytes } = memoryOf(() => {
    const node = nodeWith({}, 'pubsub');
    const subscriber = { deliver() {}, abandon() {} };
    for (let index = 0; index < 1000; index++) {
      const topic = cutFromRequest(`${index}.a.rather.long.name${index % 2 ? '*' : ''}`);
      node.hub.subscribers.add(subscriber, [topic]);
      node.apply({ type: 'covered', topic });
    }
    return node;
  });
  expect(bytes / 1000).toBeLessThan(2000);
});

test('a copy of a hub evicts just as the original does, whenever each of them sweeps', async () => {
  const step = fc.record({
    channel: fc.nat(40),
    size: fc.constantFrom(1, 1, 100, 700, 3000),
    wait: fc.constantFrom(0, 0, 0, 0, 1000),
    sweeper: fc.nat(20),
  });
  const steps = fc.array(step, { minLength: 50, maxLength: 200 });
  const limits = { historyBytes: 20_000, historySize: 5, historyTtl: 10 };
  const heldBy = ({ history }: Node) =>
    history.matching('*').flatMap((channel) => channel.save().entries.map(({ cursor }) => cursor));
  const property = fc.asyncProperty(steps, steps, async (before, after) => {
    const nodes = [nodeWith(limits)];
    const run = (list: typeof before) => {
      for (const { channel, size, wait, sweeper } of list) {
        for (const node of nodes) {
          node.clock.time += wait;
          node.publish(`c${channel}`, size);
        }
        nodes[sweeper]?.history.sweep();
      }
    };
    run(before);
    nodes.push(nodeWith(limits, 'local', structuredClone(nodes[0].hub.save())));
    nodes[1].clock.time = nodes[0].clock.time;
    run(after);
    await turn();
    expect(heldBy(nodes[1])).toEqual(heldBy(nodes[0]));
    expect(nodes[1].history.bytes).toBe(nodes[0].history.bytes);
  });
  await fc.assert(property, { seed: 1, numRuns: 100 });
});
