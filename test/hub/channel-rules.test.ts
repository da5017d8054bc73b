import { setImmediate as turn } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ChannelRules } from '../../src/hub/channel-rules.js';
import { Replay } from '../../src/hub/replay.js';
import { memoryOf } from '../support/memory.js';
import { matches } from './model/truth.js';
import { MIB, nodeWith } from './node.js';

const TTLS = [
  { match: 'long.*', historyTtl: 1000 },
  { match: 'short.*', historyTtl: 5 },
  { match: 'value.*', latest: true },
];

test('the first rule that covers a channel applies', () => {
  const name = fc.stringMatching(/^[ab]{1,3}$/);
  const topic = fc.oneof(name, fc.stringMatching(/^[ab]{0,3}\*$/));
  const property = fc.property(fc.array(topic), name, topic, (topics, channel, asked) => {
    const channelRules = topics.map((match, historySize) => ({ match, historySize }));
    const rules = new ChannelRules({ historySize: -1, historyTtl: 7, channelRules });
    const historySize = topics.findIndex((match) => matches(match, channel));
    expect(rules.of(channel)).toMatchObject({ historySize, historyTtl: 7 });
    if (matches(asked, channel)) expect(rules.within(asked)).toContain(rules.of(channel));
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});

test('a sweep frees each entry at its own ttl, also in a copy of the hub', () => {
  const first = nodeWith({ historyTtl: 60, channelRules: TTLS });
  for (const channel of ['value.a', 'long.a', 'other', 'short.a', 'short.a']) first.publish(channel);
  const copy = nodeWith({ historyTtl: 60, channelRules: TTLS }, 'local', structuredClone(first.hub.save()));
  for (const { clock, history } of [first, copy]) {
    const held = [4999, 5000, 59_999, 60_000, 1_000_000, 1e12].map((time) => {
      clock.time = time;
      history.sweep();
      return history.entries;
    });
    expect(held).toEqual([5, 3, 3, 2, 1, 1]);
  }
});

test('a full history gives up what has expired, even behind older entries that have not', () => {
  const node = nodeWith({ historyBytes: MIB, channelRules: TTLS });
  for (let index = 0; index < 400; index++) node.publish(`long.${index}`);
  for (let index = 0; index < 300; index++) node.publish(`short.${index}`, 1000);
  node.clock.time = 5000;
  for (let index = 400; index < 1000; index++) node.publish(`long.${index}`);
  expect(node.history.entries).toBeLessThan(1300);
  expect(node.held('long.*')).toBe(1000);
});

test('forgetting the channels of one rule is no gap for those of another', async () => {
  const node = nodeWith({ historyBytes: MIB, channelRules: TTLS });
  const { cursor } = node.hub;
  for (let index = 0; index < 1000; index++) node.publish(`short.${index}`);
  node.clock.time = 5000;
  node.history.sweep();
  await turn();
  expect(node.history.count('short.0')).toBe(0);
  const topics = ['short.0', 'long.*', 'long.a', 'value.*', 'other', '*'];
  expect(node.replay(topics, cursor).missed).toEqual(['short.0', '*']);
});

test('an evicted value is a gap for its wildcard only until the next one comes', () => {
  const node = nodeWith({ channelRules: [{ match: 'v.*', latest: true, historyTtl: 5 }] });
  const { cursor } = node.hub;
  node.publish('v.a');
  node.clock.time = 5000;
  expect(node.replay(['v.*', 'v.a'], cursor).missed).toEqual(['v.*', 'v.a']);
  node.publish('v.a');
  expect(node.replay(['v.*', 'v.a'], cursor)).toMatchObject({ missed: [], entries: [{ time: 5000 }] });
});

test('with several ttls, history still takes no more memory than its limit', () => {
  const { bytes, kept } = memoryOf(() => {
    const node = nodeWith({ historyBytes: 16 * MIB, channelRules: TTLS });
    node.clock.time = 1.8e12;
    for (let index = 0; index < 60_000; index++) node.publish(`long.${index}`);
    return node;
  });
  expect(kept.held('long.0')).toBe(0);
  expect(bytes).toBeLessThan(16 * MIB);
});

test('a value older than every cursor that a log still knows is sent with no id, and is no gap', () => {
  const node = nodeWith({ channelRules: TTLS }, 'log');
  node.publish('other');
  const { cursor } = node.hub;
  node.publish('value.a');
  for (let step = 1; step <= 2 ** 20; step++)
    node.store.advance({ major: 1.9e12 + step, minor: 0, proof: 0 });
  const replay = new Replay(node.store, ['value.a', 'other'], cursor);
  const { missed, entries } = replay.next(1000);
  expect([missed, entries.map((entry) => [entry.channel, replay.hasId(entry)])]).toEqual([
    ['other'],
    [['value.a', false]],
  ]);
});
