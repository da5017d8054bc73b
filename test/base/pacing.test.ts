import { expect, onTestFinished, test, vi } from 'vitest';
import { afterArrivals, eachInTurns, nextTurn, noteArrival, paced } from '../../src/base/pacing.js';
import { SharedLimit } from '../../src/base/shared-limit.js';
import { TurnQueue } from '../../src/base/turn-queue.js';
import { summedChannels } from '../../src/stats/node-channels.js';
import { countTurns, keepBusy, mostInOneTurn } from '../support/turns.js';

/** Each look at the clock finds it so much later. */
function hurryClock(ms: number) {
  let now = 0;
  const spy = vi.spyOn(performance, 'now').mockImplementation(() => (now += ms));
  onTestFinished(() => spy.mockRestore());
}

test.each([
  ['until they stop', 0, 30, 30],
  ['for 50 ms at most', 10, 30, 7],
])('a long task gives way to new connections %s', async (_, msPerLook, crowd, passed) => {
  hurryClock(msPerLook);
  let arrived = 0;
  const arrive = () => {
    noteArrival();
    if (++arrived < crowd) setImmediate(arrive);
  };
  setImmediate(arrive);
  expect(await new Promise((resolve) => afterArrivals(() => resolve(arrived)))).toBe(passed);
  await expect.poll(() => arrived).toBe(crowd);
});

test('several long tasks give way together, and all go on while connections keep coming', async () => {
  await nextTurn().then(nextTurn);
  const turn = countTurns();
  let now = 0;
  const spy = vi.spyOn(performance, 'now').mockImplementation(() => now);
  onTestFinished(() => spy.mockRestore());
  let arrival: NodeJS.Immediate;
  const arrive = () => {
    noteArrival();
    now++;
    arrival = setImmediate(arrive);
  };
  arrive();
  onTestFinished(() => clearImmediate(arrival));
  const turns = [];
  const task = async () => {
    for (let piece = 0; piece < 5; piece++) {
      await new Promise(afterArrivals);
      turns.push(turn());
      now += 25;
    }
  };
  await Promise.all([task(), task(), task(), task()]);
  expect(Math.min(...turns.slice(1).map((later, index) => later - turns[index]))).toBeGreaterThanOrEqual(50);
});

test('holders whose time runs out together are evicted over several turns, oldest first', async () => {
  const [turn, turns, evicted] = [countTurns(), [], []];
  const limit = new SharedLimit(1000, 0, (holder) => {
    evicted.push(holder);
    turns.push(turn());
  });
  const holders = [...Array(350).keys()];
  for (const holder of holders) limit.hold(holder);
  await expect.poll(() => evicted).toEqual(holders);
  expect(mostInOneTurn(turns)).toBeLessThanOrEqual(200);
});

test('slow tasks of a crowd keep their order and take a turn each, also where their promises take the time', async () => {
  const [turn, turns, done] = [countTurns(), [], []];
  const queue = new TurnQueue();
  for (let key = 0; key < 100; key++) queue.add(key, () => {});
  for (const key of ['a', 'b', 'gone', 'c']) {
    queue.add(key, async () => {
      await Promise.resolve();
      keepBusy(11);
      done.push(key);
      turns.push(turn());
    });
  }
  queue.forget('gone');
  await expect.poll(() => done).toEqual(['a', 'b', 'c']);
  expect(mostInOneTurn(turns)).toBe(1);
});

test('the tasks of a crowd do not wait for new connections, which may each bring another', async () => {
  const queue = new TurnQueue();
  let [done, arrived] = [0, 0];
  for (let key = 0; key < 300; key++) queue.add(key, () => done++);
  hurryClock(0);
  for (; done < 300 && arrived < 1000; arrived++)
    await new Promise((resolve) => setImmediate(resolve, noteArrival()));
  expect(arrived).toBeLessThan(10);
});

test('those who wait for a turn each get their own', async () => {
  const turn = countTurns();
  const turns = await Promise.all([1, 2, 3].map(() => nextTurn().then(turn)));
  expect(new Set(turns).size).toBe(3);
});

test('a slow walk sees every item, and lets the event loop go on', async () => {
  const turn = countTurns();
  hurryClock(20);
  const items = Array.from({ length: 320 }, (_, index) => index);
  const [seen, turns] = [[], new Set()];
  await eachInTurns(items, (item) => {
    seen.push(item);
    turns.add(turn());
  });
  expect([seen, turns.size]).toEqual([items, 10]);
});

test('callers share a run, but never one that began before their call, and a failure passes', async () => {
  let runs = 0;
  const ask = paced(async () => {
    const run = ++runs;
    await nextTurn();
    if (run === 2) throw new Error('failed');
    return run;
  });
  const early = [ask(), ask()];
  await Promise.resolve();
  const late = [ask(), ask()];
  expect(await Promise.all(early)).toEqual([1, 1]);
  for (const answer of late) await expect(answer).rejects.toThrow('failed');
  expect(await ask()).toBe(3);
});

test("the workers' channels are summed over several turns", async () => {
  const turn = countTurns();
  hurryClock(20);
  const worker = (first) => Array.from({ length: 500 }, (_, index) => [`c${first + index}`, 1]);
  const { channels } = await summedChannels(async () => [worker(0), worker(499)]).list();
  expect([channels.length, channels.filter(([, count]) => count > 1)]).toEqual([999, [['c499', 2]]]);
  expect(turn()).toBeGreaterThan(10);
});
