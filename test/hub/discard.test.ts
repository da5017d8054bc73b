import { setImmediate as turn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { countTurns, mostInOneTurn } from '../support/turns.js';
import { MIB, nodeWith } from './node.js';

test('a full history does not make room by going through a whole discard that frees nothing', async () => {
  const { history, hub, publish, held, replay } = nodeWith({ historyBytes: 16 * MIB });
  const { cursor } = hub;
  for (let index = 0; index < 30_000; index++) publish(`user.${index}`);
  publish('user.z');
  const channels = history.count('user.*');
  const turnNow = countTurns();
  const turns: number[] = [];
  history.discard('user.*', Number.MAX_SAFE_INTEGER, (channel) => {
    turns.push(turnNow());
    return channel === 'user.z';
  });
  for (let count = 0; count < 20; count++) publish('news', 10_000);
  expect(history.bytes).toBeLessThanOrEqual(16 * MIB);
  while (held('user.z') > 0) await turn();
  expect(mostInOneTurn(turns)).toBeLessThan(channels / 3);
  expect(replay(['news'], cursor).entries.length).toBe(20);
});

test('a full history makes room from a pending discard before it evicts', () => {
  const { history, publish, held } = nodeWith({ historyBytes: 16 * MIB });
  publish('oldest');
  for (let index = 0; index < 20_000; index++) publish(`user.${index}`);
  history.discard('user.*', Number.MAX_SAFE_INTEGER, () => true);
  for (let index = 0; index < 15_000; index++) publish(`next.${index}`);
  expect([held('oldest'), held('next.*')]).toEqual([1, 15_000]);
});
