import { setImmediate as turn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { PendingResumes } from '../../src/hub/cursors/pending-resumes.js';
import { ChannelHistory } from '../../src/hub/history/channel-history.js';
import { PositionIndex } from '../../src/hub/history/position-index.js';
import { Replay } from '../../src/hub/replay.js';
import { memoryOf } from '../support/memory.js';
import { nodeWith } from './node.js';

/** How often a task looks at a channel or an entry. Unlike time, that does not depend on the machine. */
function looksOf(task: () => void): number {
  let looks = 0;
  const restores = [
    [ChannelHistory.prototype, 'at'],
    [PositionIndex.prototype, 'channelAt'],
  ].map(([owner, name]: [object, string]) => {
    const original = owner[name];
    owner[name] = function (index: number) {
      looks++;
      return original.call(this, index);
    };
    return () => Object.assign(owner, { [name]: original });
  });
  try {
    task();
  } finally {
    for (const restore of restores) restore();
  }
  return looks;
}

function withUsers(count: number, kind: 'local' | 'pubsub' = 'local') {
  const node = nodeWith({}, kind);
  if (kind === 'pubsub')
    for (let user = 0; user < count; user++) node.apply({ type: 'covered', topic: `user.${user}.*` });
  const { cursor } = node.hub;
  for (let user = 0; user < count; user++) node.publish(`user.${user}.inbox`);
  return { ...node, cursor };
}

const crowded = withUsers(100_000);

test('a wildcard’s resume among 100,000 channels costs what it matches', () => {
  const looks = looksOf(() => {
    for (let user = 0; user < 1000; user++) {
      const { entries, missed } = crowded.replay([`user.${user}.*`], crowded.cursor);
      expect([entries.map(({ channel }) => channel), missed]).toEqual([[`user.${user}.inbox`], []]);
    }
  });
  expect(looks / 1000).toBeLessThan(20);
});

test('a recent cursor on every channel costs what has happened since', () => {
  const { cursor } = crowded.hub;
  crowded.publish('news');
  expect(looksOf(() => expect(crowded.replay(['*'], cursor).entries.length).toBe(1))).toBeLessThan(20);
});

test('a replay of 100,000 channels is linear, however many of its wildcards match each', () => {
  const topics = ['u*', 'us*', 'use*', 'user*', 'user.*'];
  const looks = looksOf(() => expect(crowded.replay(topics, crowded.cursor).entries.length).toBe(100_000));
  expect(looks / 100_000).toBeLessThan(10);
});

test('a replay of 100,000 channels whose reader has stalled is a small record', () => {
  const { bytes } = memoryOf(() =>
    Array.from({ length: 200 }, () => {
      const replay = new Replay(crowded.store, ['user.*'], crowded.cursor);
      expect(replay.next(128 * 1024).done).toBe(false);
      return replay;
    }),
  );
  expect(bytes / 200).toBeLessThan(4000);
});

test.each(['no gaps', 'gaps'])('last=N on 500 channels with %s is linear', (gaps) => {
  const node = nodeWith();
  const channels = Array.from({ length: 500 }, (_, index) => `room.${index}`);
  for (const channel of channels) {
    for (let count = 0; count < 300; count++) node.publish(channel);
    if (gaps === 'gaps') node.lose(channel);
  }
  const looks = looksOf(() => expect(node.replay(channels, undefined, 299).entries.length).toBe(149_500));
  expect(looks / 149_500).toBeLessThan(40);
});

test('5,000 wildcards that are given up cost what they match, over several turns of the event loop', async () => {
  const node = withUsers(20_000, 'pubsub');
  const looks = looksOf(() => {
    for (let user = 0; user < 5000; user++) node.apply({ type: 'uncovered', topic: `user.${user}.*` });
  });
  expect(looks).toBeLessThan(20_000);
  expect(node.history.entries).toBeGreaterThan(18_000);
  await expect.poll(() => node.history.entries).toBe(15_000);
  expect([node.history.count('*'), node.history.lostThrough('unknown')]).toEqual([15_000, 0]);
});

test('a wildcard that comes back while its channels are being dropped loses only what it had before', async () => {
  const node = nodeWith({}, 'pubsub');
  node.apply({ type: 'covered', topic: '*' });
  for (let user = 1000; user < 9000; user++) node.publish(`user.${user}`);
  node.apply({ type: 'uncovered', topic: '*' });
  node.apply({ type: 'covered', topic: '*' });
  const { cursor } = node.hub;
  node.publish('user.8999');
  node.publish('user.8998');
  node.history.clear('user.8998');
  const copy = nodeWith({}, 'pubsub', structuredClone(node.hub.save()));
  await expect.poll(() => node.history.entries).toBe(1);
  for (const { replay, history } of [node, copy]) {
    const { entries, missed } = replay(['user.8999', 'user.8998'], cursor);
    expect([entries.length, missed, history.entries]).toEqual([1, ['user.8998'], 1]);
  }
});

test('a sweep costs what has expired, and frees much of it over several turns', async () => {
  const node = withUsers(20_000);
  expect(looksOf(() => node.history.sweep())).toBeLessThan(10);
  node.clock.time = 3_600_000;
  node.history.sweep();
  expect(node.history.entries).toBeGreaterThan(15_000);
  await expect.poll(() => node.history.entries).toBe(0);
});

test('a step of a replay counts a gap as the topics that its frame may name', () => {
  const node = nodeWith();
  const { cursor } = node.hub;
  for (let count = 0; count < 600; count++) node.lose('a');
  const topics = ['a', 'b'.repeat(99)];
  expect(new Replay(node.store, topics, cursor).next(1000).entries.length).toBe(10);
});

test('a step of a replay holds about the bytes that were asked for, and at most 512 entries', () => {
  const node = nodeWith();
  const { cursor } = node.hub;
  for (let count = 0; count < 600; count++) node.publish('a', 100);
  const sizes = [0, 1000, 1e9].map(
    (bytes) => new Replay(node.store, ['a'], cursor).next(bytes).entries.length,
  );
  expect(sizes).toEqual([1, 10, 512]);
});

test('a crowd leaves the waiting room over several turns of the event loop', async () => {
  const clock = { now: () => 0, pause: () => turn(), nextTurn: () => turn() };
  const room = new PendingResumes(
    clock,
    () => true,
    async () => {},
  );
  let [gone, most, inThisTurn] = [0, 0, 0];
  const proceed = () => {
    gone++;
    most = Math.max(most, ++inThisTurn);
  };
  for (let count = 0; count < 5000; count++) room.add({ proceed }, 'cursor');
  for (let turns = 0; gone < 5000 && turns < 1000; turns++) {
    await turn();
    inThisTurn = 0;
  }
  expect([gone, most]).toEqual([5000, 200]);
});
