import { expect, test } from 'vitest';
import { EntryStore } from '../../src/hub/entry-store.js';
import { Replay } from '../../src/hub/replay.js';

function ledgerWith(historyBytes: number) {
  const clock = { time: 0, now: () => clock.time, pause: async () => {}, nextTurn: async () => {} };
  const store = new EntryStore('local', { historySize: 1000, historyTtl: 10, historyBytes }, clock, () => {});
  const add = (channel: string) =>
    store.addMessage({ channel, payload: Buffer.alloc(100) }, clock.time, undefined);
  return { store, history: store.history, clock, add };
}

test('endless new channels stay within the limit, bookkeeping included, and a forgotten one is a gap', () => {
  const { store, history, add } = ledgerWith(100_000);
  const { cursor } = store.timeline;
  for (let index = 0; index < 20_000; index++) add(`channel ${index}`);
  expect(history.bytes).toBeLessThanOrEqual(100_000);
  expect(history.matching('*').length).toBeLessThan(400);
  expect(history.matching('channel 0')).toEqual([]);
  expect(new Replay(store, ['channel 0'], cursor).next(1000).missed).toEqual(['channel 0']);
});

test('what has expired is freed, and then its channel is forgotten', () => {
  const { history, clock, add } = ledgerWith(100_000);
  for (const channel of ['a', 'a', 'b']) add(channel);
  const remaining = [9999, 10_000, 20_000].map((time) => {
    clock.time = time;
    history.sweep();
    return [history.entries, history.matching('*').length];
  });
  expect([remaining, history.bytes]).toEqual([
    [
      [3, 2],
      [0, 2],
      [0, 0],
    ],
    0,
  ]);
});
