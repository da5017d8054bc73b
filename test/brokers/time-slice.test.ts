import { expect, onTestFinished, test, vi } from 'vitest';
import { hurrySlices, TimeSlice } from '../../brokers/time-slice.js';

const endOfTurn = () => new Promise(setImmediate);

/** Gives how many tasks of a millisecond fit a slice. The time passes between them, as it does in a read. */
function fillerOf(slice: TimeSlice) {
  let now = 0;
  const spy = vi.spyOn(performance, 'now').mockImplementation(() => now);
  onTestFinished(() => spy.mockRestore());
  return () => {
    const start = now;
    for (; !slice.isUsedUp; now++) slice.count();
    return now - start;
  };
}

test('a slice is full until its turn ends', async () => {
  const fill = fillerOf(new TimeSlice());
  expect([fill(), fill()]).toEqual([25, 0]);
  await endOfTurn();
  expect(fill()).toBe(25);
});

test('a new connection makes one slice short', async () => {
  const fill = fillerOf(new TimeSlice());
  hurrySlices();
  expect(fill()).toBe(1);
  await endOfTurn();
  expect(fill()).toBe(25);
});

test.each([
  [{ leastTasks: 40 }, 40],
  [{ mostTasks: 7 }, 7],
])('%o counts before the clock', (limits, tasks) => {
  expect(fillerOf(new TimeSlice(limits))()).toBe(tasks);
});

test('a heavy task uses up as many turns as it weighs', async () => {
  const slice = new TimeSlice({ mostTasks: 100 });
  slice.count(500);
  let turns = 0;
  for (; slice.isUsedUp; turns++) await endOfTurn();
  expect(turns).toBe(5);
});
