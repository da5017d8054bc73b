import { exec } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { promisify } from 'node:util';
import Koa from 'koa';
import type { Browser } from 'playwright-core';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { createFanwire } from '../../../src/index.js';
import { openProfile, startChromium } from '../../support/chromium.js';
import { serve } from '../../support/fanwire.js';
import { requireBinary } from '../../support/packages.js';
import { freePort } from '../../support/ports.js';
import { ROOM_RULES } from '../../support/presence.js';
import { startRedis } from '../../support/redis.js';
import { listen } from '../../support/stream.js';

let browser: Browser;
beforeAll(async () => {
  await requireBinary('curl');
  browser = await startChromium();
});
afterAll(() => browser.close());

async function open(address, settings = {}) {
  const page = await (await openProfile(browser, settings)).newPage();
  const requests: string[] = [];
  const faults: string[] = [];
  page.on('request', (request) => requests.push(request.url()));
  page.on('pageerror', (error) => faults.push(error.message));
  page.on(
    'console',
    (line) => /Content.Security.Policy|Trusted/i.test(line.text()) && faults.push(line.text()),
  );
  onTestFinished(() => expect(faults).toEqual([]));
  const response = await page.goto(address);
  const text = (selector) => expect.poll(() => page.locator(selector).innerText());
  const texts = (selector) => expect.poll(() => page.locator(selector).allTextContents());
  async function tail(topic) {
    await page.getByLabel('Channel to tail').fill(topic);
    await page.keyboard.press('Enter');
    await text('#tail-state').toBe('Live');
  }
  return { page, response, requests, text, texts, tail };
}

test('a newcomer copies a line, runs it, and sees the message', async () => {
  const { url } = await serve();
  const permissions = ['clipboard-read', 'clipboard-write'];
  const { page, text, texts, tail } = await open(`${url}/console`, { permissions });
  await text('#status').toBe('http broker up');
  await text('#line-subscribe').toBe(`curl -N '${url}/sse?channels=news'`);
  await tail('news');
  await text('#tail-facts').toContain('nobody else on this node hears it');
  await page.locator('#line-publish + button').click();
  await promisify(exec)(await page.evaluate(() => navigator.clipboard.readText()));
  await texts('.payload').toEqual(['hello']);
  await text('#history').toMatch(/^1 message,/);
  expect(await page.locator('#no-problems').isVisible()).toBe(true);
});

test('mounted under a prefix, it asks for the secret and keeps it out of URLs and storage', async () => {
  const secret = 'пароль voilà';
  const fanwire = await createFanwire({ httpSecret: secret, logLevel: 'silent' });
  const host = new Koa().use(fanwire.middleware('/push')).listen(0, '127.0.0.1');
  onTestFinished(() => fanwire.close().then(() => host.close().closeAllConnections()));
  await once(host, 'listening');
  const base = `http://127.0.0.1:${host.address().port}/push/`;
  const { page, requests, text, texts, tail } = await open(`${base}console/`);

  await page.locator('#secret').fill('wrong');
  await page.keyboard.press('Enter');
  await text('#unlock-error').toBe('That is not the secret.');
  await page.locator('#secret').fill(` ${secret} `);
  await page.keyboard.press('Enter');
  await tail('a');
  await page.getByRole('button', { name: 'Publish' }).click();
  await texts('.payload').toEqual(['empty']);
  await text('#line-publish').toContain(`'${base}publish/news'`);
  expect(requests.filter((url) => !url.startsWith(base) || /voil|wrong/.test(url))).toEqual([]);
  expect(await page.evaluate(() => [localStorage.length, sessionStorage.length, document.cookie])).toEqual([
    0,
    0,
    '',
  ]);
});

test('by keyboard alone: search, tail and publish', async () => {
  const server = await serve();
  const stream = await listen(`${server.url}/sse?channels=Orders,news`);
  await listen(`${server.url}/sse?channels=news,Ord`);
  const { page, text, texts } = await open(`${server.url}/console`);
  const tabTo = async (selector) => {
    for (let presses = 0; presses < 12; presses++) {
      await page.keyboard.press('Tab');
      if (await page.evaluate((wanted) => document.activeElement.matches(wanted), selector)) return;
    }
    throw new Error(`Tab does not reach ${selector}`);
  };
  await texts('#channel-list .name').toEqual(['news', 'Ord', 'Orders']);
  await text('#connections').toBe('2');
  await tabTo('#search');
  await page.keyboard.type('ord');
  await texts('#channel-list .name').toEqual(['Ord', 'Orders']);
  await tabTo('[aria-label^="Tail Orders"]');
  await listen(`${server.url}/sse?channels=Orders`);
  await texts('#channel-list .name').toEqual(['Orders', 'Ord']);
  await page.keyboard.press('Enter');
  await text('#tail-facts').toContain('2 other subscribers');
  await tabTo('#publish-event');
  await page.keyboard.type('paid');
  await tabTo('#publish-message');
  await page.keyboard.type(' two\nlines');
  await page.keyboard.press('Control+Enter');
  expect(await stream.take(1)).toEqual([' two\nlines']);
  await texts('.message :is(.channel, .event, .payload)').toEqual(['Orders', 'paid', ' two\nlines']);
});

test("markup stays text, and long words fit a phone's width", async () => {
  const server = await serve();
  const markup = `<img src=x onerror="alert(1)">${'w'.repeat(200)}`;
  await listen(`${server.url}/sse?channels=${encodeURIComponent(markup)}`);
  const viewport = { width: 320, height: 640 };
  const { page, response, texts, tail } = await open(`${server.url}/console`, {
    viewport,
    colorScheme: 'dark',
  });
  await page.locator('summary').click();
  await tail(markup);
  await server.publish(markup, markup, { event: '<b>bold</b>' });
  await texts('.name, .channel, .event, .payload').toEqual([markup, markup, '<b>bold</b>', markup]);
  expect(response.headers()['content-security-policy']).toMatch(/^default-src 'none'; script-src 'self';/);
  const overflowing = () =>
    [...document.querySelectorAll('html, .card, .scroll')].filter((box) => box.scrollWidth > box.clientWidth);
  expect(await page.evaluate(overflowing)).toEqual([]);
});

test('a tail starts with history, resumes after a pause, and keeps the newest rows', async () => {
  const server = await serve();
  await server.publish('a', 'before');
  const { page, text, texts, tail } = await open(`${server.url}/console`);
  await tail('a');
  await page.getByRole('button', { name: 'Pause' }).click();
  await text('#connections').toBe('0');
  await server.publish('a', 'x'.repeat(2005));
  await page.getByRole('button', { name: 'Resume' }).click();
  await texts('.payload').toEqual(['before', `${'x'.repeat(2000)} … 5 more characters`]);
  await texts('.time').toEqual(['earlier', expect.stringMatching(/^\d\d:\d\d:\d\d$/)]);
  const flood = Array.from({ length: 900 }, (_, index) => String(index));
  await Promise.all(flood.map((message) => server.publish('a', message)));
  await texts('.payload').toEqual(flood.slice(-200));
  await text('#tail-facts').toContain('902 messages');
  await page.setViewportSize({ width: 320, height: 640 });
  const hiddenBelow = (log) => log.scrollHeight - log.scrollTop - log.clientHeight;
  await expect.poll(() => page.locator('#tail-log').evaluate(hiddenBelow)).toBeLessThan(2);
});

test('a restart shows as an alert, and then as a gap in the tail', async () => {
  const port = await freePort();
  const first = await serve({ port });
  const { text, texts, tail } = await open(`${first.url}/console`);
  await tail('a');
  await first.close();
  await text('#status').toBe('No answer');
  const second = await serve({ port });
  await text('#tail-state').toBe('Live');
  await second.publish('a', 'after');
  await texts('.gap :last-child, .payload').toEqual(['Gap: messages of a may be missing here', 'after']);
  await texts('#problem-list li:visible strong').toEqual(['Gaps announced']);
  await text('#alert').toBe('');
});

test('it says why: a broker that is down, a bad name, a refused publish', async () => {
  const { url } = await serve({ broker: 'amqp', amqpPort: await freePort(), trustedPeers: ['127.0.0.1'] });
  const { page, text } = await open(`${url}/console`);
  await text('#status').toBe('amqp broker down');
  await text('#alert').toContain('ECONNREFUSED');
  await page.getByRole('button', { name: 'Publish' }).click();
  await text('#publish-result').toContain('broker');
  await text('#problem-list').toContain('Broker unavailable');
  await page.getByLabel('Channel to tail').fill('a*b');
  await page.keyboard.press('Enter');
  await text('#tail-facts').toContain('the channel name "a*b"');
});

test("a chart's first point already has times of day below it", async () => {
  const { page, text } = await open(`${(await serve()).url}/console`);
  await page.addInitScript(`
    window.labels = [];
    CanvasRenderingContext2D.prototype.fillText = (label) => labels.push(label);
  `);
  await page.reload();
  await text('#status').toBe('http broker up');
  const times = () => page.evaluate<string[]>("labels.filter((label) => label.includes(':'))");
  await expect.poll(times).not.toEqual([]);
  const [first, second] = await times();
  expect(first).not.toBe(second);
});

test.each([1280, 320])('at a width of %i, no label of a chart is cut off', async (width) => {
  const { page, text } = await open(`${(await serve()).url}/console`, { viewport: { width, height: 700 } });
  // The charts end on a full minute, so the last label stands at the very edge.
  await page.addInitScript(`
    performance.now = () => 0;
    Object.defineProperty(performance, 'timeOrigin', { value: Date.UTC(2030, 0, 1, 20, 8) });
    window.labels = [];
    CanvasRenderingContext2D.prototype.fillText = function (label, x) {
      const { actualBoundingBoxLeft: left, actualBoundingBoxRight: right } = this.measureText(label);
      labels.push({ label, isCut: x - left < 0 || x + right > this.canvas.width });
    };
  `);
  await page.reload();
  await text('#status').toBe('http broker up');
  const labels = () => page.evaluate<{ label: string; isCut: boolean }[]>('labels');
  const end = new Date(Date.UTC(2030, 0, 1, 20, 8)).toTimeString().slice(0, 8);
  await expect.poll(async () => (await labels()).map(({ label }) => label)).toContain(end);
  expect((await labels()).filter(({ isCut }) => isCut)).toEqual([]);
});

test('a visitor who is not trusted is told how to get in', async () => {
  const { url } = await serve({ trustedPeers: ['192.0.2.1'] });
  const { text } = await open(`${url}/console`);
  await text('#alert').toMatch(/127\.0\.0\.1 is not a trusted peer.*--http-secret/);
});

test('it lists the nodes and the users of a channel, and disconnects one on another node', async () => {
  const redis = await startRedis();
  onTestFinished(redis.stop);
  const options = {
    broker: 'redis',
    redisUrl: redis.url,
    redisPrefix: randomUUID(),
    brokerHeartbeat: 1,
    channelRules: ROOM_RULES,
    presenceGrace: 0,
    trustedPeers: ['127.0.0.1'],
    app: (app) => app.authorize(({ token }) => ({ user: token, channels: ['*'] })),
  };
  const [here, there] = [await serve(options), await serve(options)];
  const markup = `<b>${'w'.repeat(200)}`;
  const join = ({ url }, user) => listen(`${url}/sse?channels=room.1&access_token=${user}`);
  const [, , , bob] = await Promise.all([
    join(here, 'ann'),
    join(there, ''),
    join(there, markup),
    join(there, 'bob'),
  ]);
  const { page, text, texts, tail } = await open(`${here.url}/console`, {
    viewport: { width: 320, height: 640 },
  });
  const { version } = JSON.parse(readFileSync('package.json', 'utf8'));
  await texts('#node-rows td:nth-child(2)').toEqual([version, version]);
  await text('#node-count').toBe('2, with 4 subscribers');
  await page.locator('#room').fill('news');
  await text('#no-users').toContain('No rule');
  await tail('room.1');
  await texts('#user-list button').toEqual([markup, 'ann', 'bob']);
  await text('#user-count').toBe('3 users · 1 guest');
  expect(await page.locator('#users').evaluate((box) => box.scrollWidth - box.clientWidth)).toBe(0);
  await page.getByRole('button', { name: 'bob' }).click();
  await page.keyboard.press('Enter');
  await bob.ended();
  await texts('#user-list button').toEqual([markup, 'ann']);
});

test('with no presence it lists this node alone, and says why', async () => {
  const { page, text, texts } = await open(`${(await serve()).url}/console`);
  await texts('#node-rows em').toEqual(['this one']);
  await text('#no-users').toContain('"presence: true"');
  expect(await page.locator('#lone-node').isVisible()).toBe(true);
});
