import { setImmediate as turn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { ChannelCatalog } from '../../src/dialects/nginx/channel-catalog.js';
import { EpochTimeline } from '../../src/hub/cursors/epoch-timeline.js';
import { PendingResumes } from '../../src/hub/cursors/pending-resumes.js';
import { sizeOf } from '../../src/hub/entry.js';
import { Replay } from '../../src/hub/replay.js';
import { nodeWith } from './node.js';

type Node = ReturnType<typeof nodeWith>;

const copyOf = ({ hub }: Node) => nodeWith({}, hub.input.kind, structuredClone(hub.save()));
const positionsOf = ({ entries }) => entries.map(({ position }) => position);

function cursorsOf(node: Node, channels: string[]): string[] {
  return channels.map((channel) => {
    node.publish(channel);
    return node.hub.cursor;
  });
}

function logEntry(node: Node, major: number, channel = 'a') {
  const message = { channel, payload: Buffer.alloc(1) };
  node.apply({ type: 'message', message, time: 0, place: { major, minor: 0, proof: major } });
  return node.hub.cursor;
}

test('a channel keeps exactly --history-size messages, and only a cursor before a lost one is a gap', () => {
  const node = nodeWith({ historySize: 2 });
  const [first, second] = cursorsOf(node, ['a', 'a', 'a', 'a']);
  expect(node.held('a')).toBe(2);
  expect([first, second].map((cursor) => node.replay(['a', 'a*'], cursor).missed)).toEqual([['a', 'a*'], []]);
});

test('a loss is announced once, however many steps the replay takes', () => {
  const node = nodeWith({ historySize: 600 });
  const { cursor } = node.hub;
  cursorsOf(node, [...Array(600).fill('b'), ...Array(601).fill('a')]);
  expect(node.replay(['a', 'b'], cursor).missed).toEqual(['a']);
});

test('with --history-size 0, endless channels are forgotten, and one that comes back is still a gap', () => {
  const node = nodeWith({ historySize: 0, historyBytes: 100_000 });
  const { cursor } = node.hub;
  for (let index = 0; index < 500; index++) node.publish(`c${index}`);
  expect(node.history.count('*')).toBeLessThan(50);
  const roomy = copyOf(node);
  roomy.publish('c0');
  expect(roomy.replay(['c0'], cursor)).toMatchObject({ missed: ['c0'], entries: [{ position: 501 }] });
});

test('forgetting a channel with an early loss does not hide a later one that was forgotten before', () => {
  const node = nodeWith({ historyBytes: 20_000 });
  const [cursor] = cursorsOf(node, ['early']);
  const empty = (channel: string) => node.history.clear(channel);
  for (let index = 0; index < 17; index++) {
    node.publish(`c${index}`);
    empty(`c${index}`);
  }
  empty('early');
  expect([node.history.count('c0'), node.history.count('early')]).toEqual([0, 0]);
  expect(node.replay(['c0'], cursor).missed).toEqual(['c0']);
});

test('among many channels, a wildcard hears of a loss in any of them, and of none in a dropped one', () => {
  const node = nodeWith({ historySize: 1 }, 'pubsub');
  const channels = Array.from({ length: 1000 }, (_, index) => `c${1000 + index}`);
  for (const topic of channels) node.apply({ type: 'covered', topic });
  cursorsOf(node, channels);
  expect(node.history.lostThrough('c*')).toBe(0);
  const { position } = node.history.matching('c1500')[0].at(0);
  node.publish('c1500');
  expect(node.history.lostThrough('c*')).toBe(position);
  node.apply({ type: 'uncovered', topic: 'c1500' });
  expect(node.history.lostThrough('c*')).toBe(0);
});

test('only the latest 1,000 outages are kept, and a cursor before them is a gap, also on a copy', () => {
  const node = nodeWith();
  const { cursor } = node.hub;
  for (let count = 0; count < 1001; count++) node.apply({ type: 'gap', time: 0 });
  for (const { replay } of [node, copyOf(node)]) {
    const { entries, missed } = replay(['a'], cursor);
    expect([entries.length, missed]).toEqual([1000, ['a']]);
  }
});

test('a wide replay does not send what has expired ahead of the sweep', () => {
  const node = nodeWith({ historyTtl: 10 });
  const { cursor } = node.hub;
  node.publish('a');
  node.clock.time = 5000;
  node.publish('b');
  node.clock.time = 10_000;
  const replayed = node.replay(['*'], cursor);
  expect([positionsOf(replayed), replayed.missed]).toEqual([[2], ['*']]);
});

test('what is published during `last` comes after it, with its id', () => {
  const node = nodeWith();
  cursorsOf(node, ['a', 'a', 'a']);
  const replay = new Replay(node.store, ['a'], undefined, 2);
  node.publish('a');
  const steps = [replay.next(1000), replay.next(1000)];
  expect(steps.map((step) => [step.earlier, positionsOf(step)])).toEqual([
    [true, [2, 3]],
    [false, [4]],
  ]);
});

test('a topic that is taken away during a replay sends nothing more', () => {
  const node = nodeWith();
  const replay = new Replay(node.store, ['a', 'b'], node.hub.cursor);
  cursorsOf(node, ['a', 'b', 'a']);
  replay.next(1);
  replay.restrict(['a']);
  expect(positionsOf(replay.next(1000))).toEqual([3]);
});

test('what is held from before a topic was watched whole is not replayed after its gap', () => {
  const node = nodeWith({}, 'pubsub');
  node.apply({ type: 'covered', topic: 'ab' });
  const { cursor } = node.hub;
  node.publish('ab');
  node.apply({ type: 'covered', topic: 'a*' });
  node.apply({ type: 'uncovered', topic: 'ab' });
  node.publish('ab');
  const replayed = node.replay(['ab'], cursor);
  expect([positionsOf(replayed), replayed.missed]).toEqual([[4], ['ab']]);
});

test('a log that was made again is one gap, and nothing of its earlier life is replayed', () => {
  const node = nodeWith({}, 'log');
  const cursor = logEntry(node, 10);
  node.apply({ type: 'gap', time: 0 });
  logEntry(node, 20);
  node.apply({ type: 'gap', time: 0 });
  const reborn = logEntry(node, 15);
  expect(node.store.timeline.locate(reborn)).toBe(5);
  const replayed = node.replay(['a'], cursor);
  expect([positionsOf(replayed), replayed.missed]).toEqual([[4, 5], ['a']]);
});

test('a copy that is made between a log’s gap and its next entry announces that gap', () => {
  const node = nodeWith({}, 'log');
  const cursor = logEntry(node, 10);
  node.apply({ type: 'gap', time: 0 });
  const copy = copyOf(node);
  logEntry(copy, 20);
  expect(copy.replay(['a'], cursor).entries.map(({ kind }) => kind)).toEqual(['gap', 'message']);
});

test('a message’s stamp counts towards --history-bytes', () => {
  const [plain, stamped] = [nodeWith(), nodeWith()];
  ChannelCatalog.of(stamped.hub);
  const sizes = [plain, stamped].map(({ publish, history }) => {
    publish('a');
    return sizeOf(history.matching('a')[0].at(0));
  });
  // An object of four fields takes 56 bytes.
  expect(sizes[1] - sizes[0]).toBeGreaterThanOrEqual(56);
});

test('beyond 250,000 channels the catalog forgets the quietest tenth', () => {
  const catalog = new ChannelCatalog();
  for (let index = 0; index < 250_000; index++) catalog.touch(`c${index}`, 0);
  catalog.touch('c0', 1000);
  catalog.touch('one more', 1000);
  const known = ['c0', 'c1', 'c25000', 'c25001'].map((name) => catalog.records.has(name));
  expect([catalog.records.size, known]).toEqual([225_001, [true, false, false, true]]);
});

test('a waiter is let go only by an answer to a question that was asked after it came', async () => {
  const questions: { resolve(): void; reject(): void }[] = [];
  const catchUp = () => new Promise<void>((resolve, reject) => void questions.push({ resolve, reject }));
  const room = new PendingResumes(
    { now: () => 0, pause: () => turn(), nextTurn: () => turn() },
    () => true,
    catchUp,
  );
  const gone: string[] = [];
  const enter = (name: string) => room.add({ proceed: () => gone.push(name) }, 'cursor');
  const asked = (count: number) => expect.poll(() => questions.length).toBe(count);
  enter('first');
  await asked(1);
  questions[0].reject();
  await asked(2);
  enter('second');
  questions[1].resolve();
  await asked(3);
  expect(gone).toEqual(['first']);
});

test("a node's own cursor is its epoch and its position, also across a thousand and in a copy", () => {
  for (const start of [0, 1500, 998_500]) {
    const timeline = new EpochTimeline({ epoch: 'e', position: start });
    const positions = Array.from({ length: 2600 }, (_, index) => start + index + 1);
    const cursors = positions.map(() => {
      timeline.advance();
      return timeline.cursor;
    });
    expect(cursors).toEqual(positions.map((position) => `e-${position}`));
  }
});
