import { describe, expect, test } from 'vitest';
import { flows, inPage, JWT_SECRET, openTab, sign, startFeedSite, startStage, useChromium } from './stage.js';

const newProfile = useChromium();

describe.each([true, false])('cross-origin, with share: %s', (share) => {
  async function setUp(channels, server = {}, client = {}) {
    const stage = await startStage(server);
    const tab = await openTab(await newProfile(), await startFeedSite(stage), channels, { share, ...client });
    return { stage, tab };
  }

  test('a handler gets the channel, the event and the payload as sent', async () => {
    const { stage, tab } = await setUp(['a b+é&#'], { wildcards: true });
    await tab.evaluate("window.whole = []; void feed.subscribe('a*', (message) => whole.push(message))");
    await inPage(tab, 'feed.state').toBe('open');
    const payloads = ['', ' x\r\n\ny\n', '9007199254740993', '🌍'.repeat(100_000)];
    for (const data of payloads) await stage.publish('a b+é&#', data, { event: 'note' });
    await inPage(tab, 'whole').toEqual(payloads.map((data) => ({ channel: 'a b+é&#', event: 'note', data })));
    expect(await tab.evaluate('got')).toEqual({ 'a b+é&#': payloads });
  });

  test('changes made together cost one request, and disturb no other channel', async () => {
    const { stage, tab } = await setUp(['a', 'gone'], { historySize: 500 });
    for (let count = 0; count < 501; count++) await stage.publish('b', 'old');
    const stop = stage.count('a');
    await flows(tab, 'a');
    await tab.evaluate("listen('b', 'c'); stops.gone()");
    await inPage(tab, 'states').toEqual(['connecting', 'open', 'connecting', 'open']);
    await stage.publish('b', 'new');
    await stage.publish('gone', 'unwanted');
    await flows(tab, 'a');
    await inPage(tab, 'got').toEqual({ a: await stop(), b: ['new'], c: [], gone: [] });
    expect(await tab.evaluate('missed')).toEqual([]);
    expect(stage.requests).toHaveLength(2);
    await expect.poll(stage.subscribers).toEqual({ a: 1, b: 1, c: 1 });
  });

  test('a wildcard added during an outage gets none of the replay of the channel under it', async () => {
    const { stage, tab } = await setUp(['a1'], { wildcards: true });
    stage.link.cut();
    await inPage(tab, 'feed.state').toBe('connecting');
    await stage.publish('a1', 'old');
    await tab.evaluate("listen('a*')");
    stage.link.restore();
    await inPage(tab, 'feed.state').toBe('open');
    await stage.publish('a1', 'new');
    await inPage(tab, 'got').toEqual({ a1: ['old', 'new'], 'a*': ['new'] });
  });

  test("it waits out a proxy's 502 with growing pauses, and loses nothing", async () => {
    const { stage, tab } = await setUp(['a']);
    stage.answer = 502;
    stage.link.cut();
    stage.link.restore();
    await stage.publish('a', 'meanwhile');
    await expect.poll(() => stage.requests.length).toBeGreaterThanOrEqual(6);
    stage.answer = undefined;
    await inPage(tab, 'got.a').toEqual(['meanwhile']);
    expect(stage.requests[5].at - stage.requests[4].at).toBeGreaterThanOrEqual(400);
    expect(await tab.evaluate('errors.at(-1)')).toMatchObject({ status: 502, willRetry: true });
    await inPage(tab, '[states, missed]').toEqual([['connecting', 'open', 'connecting', 'open'], []]);
  });

  test('it notices a dead link by the missing keep-alives', async () => {
    const { stage, tab } = await setUp(['a'], { keepAlive: 0.2 });
    stage.link.freeze();
    await stage.publish('a', 'meanwhile');
    await inPage(tab, 'errors[0]?.message').toBe('the server has gone silent');
    stage.link.restore();
    await inPage(tab, '[got.a, missed, feed.state]').toEqual([['meanwhile'], [], 'open']);
  });

  test('on waking it does not wait for the keep-alives', async () => {
    const { stage, tab } = await setUp(['a'], { keepAlive: 600 });
    stage.link.freeze();
    await stage.publish('a', 'while asleep');
    // After a sleep the wall clock has moved on, and the timers have not.
    await tab.evaluate('{ const { now } = Date; Date.now = () => now() + 3_600_000; } 0');
    await inPage(tab, 'feed.state').toBe('connecting');
    stage.link.restore();
    await inPage(tab, '[got.a, feed.state]').toEqual([['while asleep'], 'open']);
  });

  test('a restart that loses history is reported as missed, once', async () => {
    const { stage, tab } = await setUp(['a', 'b']);
    await stage.restart();
    await inPage(tab, '[missed, feed.state]').toEqual([[['a', 'b']], 'open']);
    await stage.publish('a', 'after');
    await inPage(tab, '[got.a, missed.length]').toEqual([['after'], 1]);
  });

  test('when its token expires it gets a fresh one, and loses nothing', async () => {
    let issued = 0;
    const token = () => sign({ sub: 'ann', channels: ['a'] }, ++issued === 1 ? 2 : 600);
    const { stage, tab } = await setUp(['a'], { jwtSecret: JWT_SECRET }, { token });
    const stop = stage.count('a');
    await expect.poll(() => issued).toBe(2);
    await flows(tab, 'a');
    await inPage(tab, '[got.a, missed]').toEqual([await stop(), []]);
    expect(issued).toBe(2);
  });

  test('a refusal that stays is reported with its cause, and the feed closes', async () => {
    const token = () => `not a token ${Math.random()}`;
    const { stage, tab } = await setUp(['a'], { jwtSecret: JWT_SECRET }, { token, until: 'closed' });
    const message = expect.stringMatching(/token/);
    expect(await tab.evaluate('errors.at(-1)')).toEqual({
      status: 401,
      willRetry: false,
      channels: ['a'],
      message,
    });
    expect(stage.requests).toHaveLength(3);
  });

  test('a new channel gets a wider token if there is one, and is else given up alone', async () => {
    const channels = ['a'];
    const token = () => sign({ sub: 'ann', channels });
    const { stage, tab } = await setUp(['a'], { jwtSecret: JWT_SECRET }, { token });
    const stop = stage.count('a');
    channels.push('b');
    await tab.evaluate("listen('b')");
    await inPage(tab, 'feed.state').toBe('open');
    await tab.evaluate("listen('secret')");
    await inPage(tab, 'errors').toMatchObject([{ status: 403, willRetry: false, channels: ['secret'] }]);
    await inPage(tab, 'feed.state').toBe('open');
    await stage.publish('b', 'granted');
    await inPage(tab, 'got').toEqual({ a: await stop(), b: ['granted'], secret: [] });
  });

  test('a handler that throws stops no other, and its error is not hidden', async () => {
    const { stage, tab } = await setUp(['a']);
    const uncaught = [];
    tab.on('pageerror', (error) => uncaught.push(error.message));
    await tab.evaluate("feed.subscribe('a', () => { throw new Error('mine'); }); listen('a')");
    await stage.publish('a', '1');
    await stage.publish('a', '2');
    await inPage(tab, 'got.a').toEqual(['1', '1', '2', '2']);
    await expect.poll(() => uncaught).toEqual(['mine', 'mine']);
  });

  test('dropping the last channel, or closing, ends the connection', async () => {
    const { stage, tab } = await setUp(['a']);
    await tab.evaluate('stops.a()');
    await expect.poll(stage.subscribers).toEqual({});
    await stage.publish('a', 'old');
    await tab.evaluate("listen('a')");
    await inPage(tab, 'feed.state').toBe('open');
    await tab.evaluate('feed.close()');
    await expect.poll(stage.subscribers).toEqual({});
    const states = ['connecting', 'open', 'closed', 'connecting', 'open', 'closed'];
    expect(await tab.evaluate('[got.a, states]')).toEqual([[], states]);
  });
});

test('withCredentials sends the cookie to another origin', async () => {
  const profile = await newProfile();
  // The server must know the site's origin, and the site's page the server's.
  const address = {};
  const site = await startFeedSite(address);
  const stage = await startStage({ jwtSecret: JWT_SECRET, corsOrigin: [site] });
  address.url = stage.url;
  await profile.addCookies([
    { name: 'fanwire_token', value: await sign({ channels: ['a'] }), url: stage.url },
  ]);
  await openTab(profile, site, ['a'], { until: 'closed' });
  const tab = await openTab(profile, site, ['a'], { withCredentials: true });
  await stage.publish('a', 'private');
  await inPage(tab, 'got.a').toEqual(['private']);
});
