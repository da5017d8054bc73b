import type { Browser, Page } from 'playwright-core';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { openProfile, startChromium } from '../support/chromium.js';
import { serve } from '../support/fanwire.js';
import { serveApplication } from './application.js';
import { inSeconds, JWT_SECRET, sign } from './tokens.js';

let browser: Browser;
beforeAll(async () => {
  browser = await startChromium();
});
afterAll(() => browser.close());

const serveSite = () =>
  serveApplication(async (response, { url }) => {
    if (url === '/token') response.end(await sign({ channels: ['a'], exp: inSeconds(2) }));
    else response.writeHead(200, { 'Content-Type': 'text/html' }).end('<!doctype html>');
  });

/** What the page gets of the channel's last message, by each means that it has. */
const readWithCookies = (page: Page, url: string) =>
  page.evaluate(`(async (url) => {
    const source = (withCredentials) => new Promise((resolve) => {
      const events = new EventSource(url, { withCredentials });
      events.onmessage = events.onerror = ({ data }) => (events.close(), resolve(data ?? 'nothing'));
    });
    const poll = (init) => fetch(url + '&polling', { credentials: 'include', ...init })
      .then((response) => response.text())
      .then((text) => text.match(/private/)?.[0] ?? 'nothing', () => 'nothing');
    return [await source(true), await poll(), await source(false), await poll({ mode: 'no-cors' })];
  })(${JSON.stringify(url)})`);

test.each([
  ['alone', []],
  ['beside *', ['*']],
])('with cookies, an origin named %s reads and a foreign one does not', async (_, others) => {
  // Cookies do not tell ports apart, so the browser sends this one for both sites: only CORS is in the way.
  const [own, foreign] = [await serveSite(), await serveSite()];
  const { url, publish } = await serve({ jwtSecret: JWT_SECRET, corsOrigin: [own.url, ...others] });
  await publish('a', 'private');
  const profile = await openProfile(browser);
  await profile.addCookies([{ name: 'fanwire_token', value: await sign({ channels: ['a'] }), url }]);
  const page = await profile.newPage();
  await page.goto(own.url);
  expect(await readWithCookies(page, `${url}/sse?last=1`)).toEqual([
    'private',
    'private',
    'nothing',
    'nothing',
  ]);
  await page.goto(foreign.url);
  expect(await readWithCookies(page, `${url}/sse?last=1`)).toEqual(Array(4).fill('nothing'));
});

test('the client and jQuery outlast their tokens, and lose nothing', async () => {
  const site = await serveSite();
  const { url, publish } = await serve({ jwtSecret: JWT_SECRET, retry: 100, publicStats: true });
  const page = await (await openProfile(browser)).newPage();
  await page.goto(site.url);
  for (const script of ['/examples/jquery.js', '/client/jquery.sse.js'])
    await page.addScriptTag({ url: url + script });
  await page.evaluate(`(async (url) => {
    const token = () => fetch('/token').then((response) => response.text());
    const got = (window.got = { client: [], jquery: [] });
    const feed = (await import(url + '/client/fanwire.js')).connect(url + '/sse', { token });
    feed.on('missed', () => got.client.push('missed'));
    feed.subscribe('a', ({ data }) => got.client.push(data));
    await Promise.all([
      new Promise((resolve) => feed.on('state', (state) => state === 'open' && resolve())),
      new Promise((open) => $.eventsource({
        url: url + '/sse?channels=a', dataType: 'text', token, open,
        message: (data) => got.jquery.push(data),
        missed: () => got.jquery.push('missed'),
      })),
    ]);
  })(${JSON.stringify(url)})`);
  const sent: string[] = [];
  await expect
    .poll(
      async () => {
        await publish('a', String(sent.push(String(sent.length + 1))));
        return Number(/"expired"} (\d+)/.exec(await (await fetch(`${url}/metrics`)).text())?.[1]);
      },
      { interval: 50 },
    )
    .toBeGreaterThanOrEqual(4);
  await publish('a', String(sent.push(String(sent.length + 1))));
  await expect.poll(() => page.evaluate('got')).toEqual({ client: sent, jquery: sent });
});
