import { expect, onTestFinished, test, vi } from 'vitest';
import { resolveOptions } from '../../config/load.js';
import { createLog } from '../../src/base/log.js';
import { SubscriberIndex } from '../../src/hub/subscriber-index.js';
import { buildServer } from '../../src/server/build.js';
import { readPages, servePages } from '../../src/server/workers/channel-pages.js';
import { WorkerChannels } from '../../src/server/workers/worker-channels.js';
import { busiest } from '../../src/stats/busiest.js';
import { countTurns, mostInOneTurn } from '../support/turns.js';

const namesUpTo = (length) => Array.from({ length }, (_, number) => `c${number}`);
const createSubscriber = () => ({ deliver() {}, abandon() {} });

/** Each look at the clock finds it later by more than a turn may take. */
function hurryClock() {
  let now = performance.now();
  const spy = vi.spyOn(performance, 'now').mockImplementation(() => (now += 20));
  onTestFinished(() => spy.mockRestore());
}

/** A server with 2,000 channels, and the turn of each look at one of them. */
async function start() {
  const server = await buildServer(resolveOptions({ port: 0 }), createLog('silent'));
  const { url } = await server.listen();
  await server.start();
  onTestFinished(() => server.close());
  const turn = countTurns();
  const looks = [];
  const { subscribers } = server.parts.hub;
  const names = namesUpTo(2000);
  for (const subscriber of [createSubscriber(), createSubscriber()]) subscribers.add(subscriber, names);
  for (const name of names) {
    Object.defineProperty(subscribers.of(name), 'size', { get: () => looks.push(turn()) && 2 });
  }
  return { looks, read: async (path) => (await fetch(url + path)).text() };
}

test('/metrics looks at no channel', async () => {
  const { read, looks } = await start();
  expect(await read('/metrics')).toMatch(/^fanwire_channels 2000$.*^fanwire_subscriptions 4000$/ms);
  expect(looks.length).toBe(0);
});

test.each(['/stats', '/console/overview'])('a crowd at %s shares readings, made in turns', async (path) => {
  const { read, looks } = await start();
  hurryClock();
  await Promise.all(Array.from({ length: 10 }, () => read(path)));
  expect(mostInOneTurn(looks)).toBeLessThan(100);
  expect(looks.length).toBeLessThanOrEqual(5 * 2000);
});

test('the busiest channels are chosen in turns', async () => {
  const turn = countTurns();
  hurryClock();
  await busiest(
    namesUpTo(1000).map((name) => [name, 1]),
    10,
  );
  expect(turn()).toBeGreaterThan(20);
});

test('the running counts equal those of a list, also after a repeated add or remove', () => {
  const index = new SubscriberIndex();
  const [one, other] = [createSubscriber(), createSubscriber()];
  index.add(one, ['a', 'a', 'b', 'c*']);
  index.add(other, ['a', 'b', 'b']);
  index.remove(other, ['b', 'b', 'c*', 'd']);
  index.remove(one, ['b']);
  expect(Object.fromEntries(index.counts())).toEqual({ a: 2, 'c*': 1 });
  expect([index.topicCount, index.subscriptions]).toEqual([2, 3]);
});

test('a channel that leaves and comes back during a reading is listed once', () => {
  const index = new SubscriberIndex();
  const poller = createSubscriber();
  index.add(poller, ['a', 'b', 'c']);
  const counts = index.counts();
  const first = counts.next().value;
  index.remove(poller, ['a', 'b', 'c']);
  index.add(poller, ['a', 'b']);
  expect([first, ...counts].map(([name]) => name)).toEqual(['a', 'b']);
});

test.each([0, 5000, 12_000])('%i channels pass between processes in pages', async (length) => {
  const channels = namesUpTo(length).map((name) => [name, 1]);
  const nextPage = servePages(() => channels);
  expect((await nextPage(true)).length).toBeLessThanOrEqual(5000);
  expect(await readPages(nextPage)).toEqual(channels);
});

test("a silent worker's last list stands in, and it is not asked again until it answers", async () => {
  const nextPage = vi.fn(() => new Promise(() => {})).mockResolvedValueOnce([['a', 1]]);
  const channels = new WorkerChannels(nextPage, 10);
  for (let count = 0; count < 3; count++) expect(await channels.list()).toEqual([['a', 1]]);
  expect(nextPage).toHaveBeenCalledTimes(2);
});
