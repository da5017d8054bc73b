import fc from 'fast-check';
import { expect, test } from 'vitest';
import { flows, inPage, JWT_SECRET, openTab, sign, startFeedSite, startStage, useChromium } from './stage.js';

const newProfile = useChromium();

/** The first tab holds the connection. Each listens to `all`, and to a channel of its own. */
async function setUp(count, server = {}, client = {}) {
  const stage = await startStage(server);
  const [profile, site] = [await newProfile(), await startFeedSite(stage)];
  const open = (channels, options = client) => openTab(profile, site, channels, options);
  const tabs = [];
  for (let index = 0; index < count; index++) tabs.push(await open(['all', `own${index}`]));
  return { stage, tabs, open, profile, site };
}

/** Counts on every tab's channels. The function it gives checks that these tabs got all of it, once. */
function countOn(stage, tabs) {
  const stops = ['all', ...tabs.map((_, index) => `own${index}`)].map(stage.count);
  return async (...indexes) => {
    const [all, ...own] = await Promise.all(stops.map((stop) => stop()));
    for (const index of indexes) {
      await inPage(tabs[index], '[got, missed]').toEqual([{ all, [`own${index}`]: own[index] }, []]);
    }
  };
}

const connections = (stage) => expect.poll(async () => (await stage.subscribers()).all);

test('seven tabs share one connection, also when its holders close', async () => {
  const { stage, tabs } = await setUp(7);
  await connections(stage).toBe(1);
  const check = countOn(stage, tabs);
  for (const leader of tabs.slice(0, 2)) {
    await flows(tabs[6], 'all');
    await leader.close();
  }
  await flows(tabs[6], 'all');
  await check(2, 3, 4, 5, 6);
  await expect.poll(stage.subscribers).toEqual({ all: 1, own2: 1, own3: 1, own4: 1, own5: 1, own6: 1 });
});

test('a new tab gets no old messages, and a tab that leaves takes its channels along', async () => {
  const { stage, tabs, open } = await setUp(2);
  await stage.publish('all', 'old');
  const late = await open(['all']);
  await stage.publish('all', 'new');
  await inPage(late, '[got.all, missed]').toEqual([['new'], []]);
  await tabs[1].goto('about:blank');
  await expect.poll(stage.subscribers).toEqual({ all: 1, own0: 1 });
  await inPage(tabs[0], 'got.all').toEqual(['old', 'new']);
});

test.each([
  ['joins', '', { all: 1, own1: 1, own0: 1 }],
  ['swaps its own channel for', 'stops.own1();', { all: 1, own0: 1 }],
])(
  "a tab that %s another's channel during a replay keeps it when the other leaves",
  async (_, drop, left) => {
    const { stage, tabs } = await setUp(2);
    await tabs[1].evaluate(`void feed.subscribe('all', () => { ${drop} listen('own0'); })`);
    stage.link.cut();
    await inPage(tabs[1], 'feed.state').toBe('connecting');
    await stage.publish('all', 'replayed');
    stage.link.restore();
    await inPage(tabs[1], '[got.own0, feed.state]').toEqual([[], 'open']);
    await tabs[0].close();
    await stage.publish('own0', 'after');
    await inPage(tabs[1], '[got.own0, missed]').toEqual([['after'], []]);
    await expect.poll(stage.subscribers).toEqual(left);
  },
);

test.each([
  ['leader', 0, 1],
  ['follower', 1, 0],
])('a %s that is told to freeze steps aside, and catches up when it resumes', async (_, frozen, other) => {
  const { stage, tabs } = await setUp(3);
  const check = countOn(stage, tabs);
  await flows(tabs[other], 'all');
  // Chromium freezes no tab that Playwright keeps visible, so it gets the event, and the debugger stops its tasks.
  await tabs[frozen].evaluate("document.dispatchEvent(new Event('freeze'))");
  const resume = await suspend(tabs[frozen]);
  await expect.poll(async () => (await stage.subscribers())[`own${frozen}`]).toBeUndefined();
  await flows(tabs[other], 'all');
  await resume();
  await tabs[frozen].evaluate("document.dispatchEvent(new Event('resume'))");
  await flows(tabs[frozen], 'all');
  await connections(stage).toBe(1);
  await flows(tabs[frozen], 'all');
  await check(0, 1, 2);
});

test('a leader that is frozen in the back-forward cache has lost nothing when the user goes back', async () => {
  const { stage, tabs, site } = await setUp(2);
  const check = countOn(stage, tabs);
  // Playwright loses track of a page that comes back from the cache, so this one is read directly.
  const session = await tabs[0].context().newCDPSession(tabs[0]);
  const evaluate = async (expression) =>
    (await session.send('Runtime.evaluate', { expression, returnByValue: true })).result.value;
  await evaluate('document.onfreeze = () => { window.wasFrozen = true; }');
  await tabs[0].goto(`${site}/elsewhere`);
  await expect.poll(async () => (await stage.subscribers()).own0).toBeUndefined();
  await flows(tabs[1], 'all');
  await evaluate('history.back()');
  await expect.poll(() => evaluate('window.wasFrozen')).toBe(true);
  await flows(tabs[1], 'all');
  tabs[0] = { evaluate };
  await check(0, 1);
  await connections(stage).toBe(1);
});

test('no mix of freezes, changes and broken links loses or repeats a message', async () => {
  const { stage, tabs } = await setUp(3, { historySize: 100_000 });
  const check = countOn(stage, tabs);
  const send = (type) => (tab) => tab.evaluate(`document.dispatchEvent(new Event('${type}'))`);
  const moves = {
    freeze: send('freeze'),
    resume: send('resume'),
    add: (tab) => tab.evaluate('void (stops.extra ??= feed.subscribe(String(Math.random()), () => {}))'),
    drop: (tab) => tab.evaluate('stops.extra?.(); delete stops.extra'),
    cut() {
      stage.link.cut();
      stage.link.restore();
    },
  };
  const step = fc.tuple(fc.constantFrom('resume', ...Object.keys(moves)), fc.nat(2), fc.nat(80));
  for (const [move, index, pauseMs] of fc.sample(fc.noBias(step), { seed: 7, numRuns: 100 })) {
    await moves[move](tabs[index]);
    await new Promise((resolve) => setTimeout(resolve, pauseMs));
  }
  for (const tab of tabs) await moves.resume(tab);
  await check(0, 1, 2);
  await connections(stage).toBe(1);
});

test('a leader that stops with no warning is replaced, and repeats nothing when it runs again', async () => {
  const { stage, tabs } = await setUp(3);
  const check = countOn(stage, tabs);
  await flows(tabs[1], 'all');
  const resume = await suspend(tabs[0]);
  await flows(tabs[1], 'all');
  await flows(tabs[2], 'all');
  await resume();
  await flows(tabs[0], 'all');
  await connections(stage).toBe(1);
  await flows(tabs[0], 'all');
  await check(0, 1, 2);
});

test('the token of a shared connection is renewed, and no tab loses anything', async () => {
  let lifetime = 3;
  const token = () => sign({ sub: 'ann', channels: ['all', 'own0', 'own1'] }, lifetime);
  const { stage, tabs } = await setUp(2, { jwtSecret: JWT_SECRET }, { token });
  const check = countOn(stage, tabs);
  lifetime = 600;
  const expiring = stage.requests.at(-1).headers.authorization;
  await expect.poll(() => stage.requests.at(-1).headers.authorization).not.toBe(expiring);
  await flows(tabs[1], 'all');
  await connections(stage).toBe(1);
  await check(0, 1);
});

test('only tabs of one identity share, and no lock name shows a token', async () => {
  const { stage, open } = await setUp(0, { jwtSecret: JWT_SECRET });
  const as = (sub) => ({ token: () => sign({ sub, channels: ['all'] }) });
  await open(['all'], as('ann'));
  await open(['all'], as('ann'));
  await connections(stage).toBe(1);
  const tab = await open(['all'], as('bob'));
  await connections(stage).toBe(2);
  const { held } = await tab.evaluate('navigator.locks.query()');
  expect(held.map(({ name }) => /ann|bob|eyJ/.test(name))).toEqual([false, false]);
});

test("one tab's forbidden channel costs the others nothing", async () => {
  const { stage, tabs, open } = await setUp(2);
  const check = countOn(stage, tabs);
  const refused = await open(['every*'], { until: 'closed' });
  expect(await refused.evaluate('errors')).toMatchObject([{ status: 403, channels: ['every*'] }]);
  await flows(tabs[1], 'all');
  await check(0, 1);
  for (const tab of tabs) expect(await tab.evaluate('errors')).toEqual([]);
});

test('tabs whose channels are too many together connect apart', async () => {
  const { stage, tabs } = await setUp(2, { maxChannelsPerConnection: 2 });
  const check = countOn(stage, tabs);
  await flows(tabs[1], 'all');
  await connections(stage).toBe(2);
  await check(0, 1);
});

test('each tab hears of an outage, and of its own missed channels', async () => {
  const { stage, tabs } = await setUp(2);
  await stage.restart();
  for (const [index, tab] of tabs.entries()) {
    await inPage(tab, '[missed, states]').toEqual([
      [['all', `own${index}`]],
      ['connecting', 'open', 'connecting', 'open'],
    ]);
  }
});

test('without Web Locks each tab connects alone', async () => {
  const { stage, profile, open } = await setUp(0);
  await profile.addInitScript('delete Navigator.prototype.locks');
  const tabs = [await open(['all']), await open(['all'])];
  await connections(stage).toBe(2);
  await stage.publish('all', 'x');
  for (const tab of tabs) await inPage(tab, 'got.all').toEqual(['x']);
});

/** Stops all of a tab's scripts. Gives the function that lets them go on. */
async function suspend(tab) {
  const session = await tab.context().newCDPSession(tab);
  await session.send('Debugger.enable');
  const paused = new Promise((resolve) => session.once('Debugger.paused', resolve));
  await session.send('Runtime.evaluate', { expression: 'setTimeout(() => { debugger; })' });
  await paused;
  return () => session.send('Debugger.disable');
}

test('a tab that catches up on another node than the shared stream’s is told of the gap', async () => {
  const { stage, tabs } = await setUp(2);
  const other = await startStage();
  await tabs[1].evaluate("document.dispatchEvent(new Event('freeze'))");
  await expect.poll(async () => (await stage.subscribers()).own1).toBeUndefined();
  // The shared stream moves to the other node, while the waking tab's own request stays with the first.
  await tabs[0].evaluate(
    ([from, to]) => {
      const direct = fetch;
      window.fetch = (url, request) => direct(url.replace(from, to), request);
    },
    [stage.url, other.url],
  );
  stage.link.cut();
  stage.link.restore();
  await inPage(tabs[0], 'missed.length').toBe(1);
  await other.publish('all', 'lost to the frozen tab');
  await inPage(tabs[0], 'got.all').toEqual(['lost to the frozen tab']);
  await tabs[1].evaluate("document.dispatchEvent(new Event('resume'))");
  await inPage(tabs[1], 'missed.flat()').toEqual(['all', 'own1']);
  await other.publish('all', 'after');
  await inPage(tabs[1], 'got.all').toEqual(['after']);
});
