import { expect, test } from 'vitest';
import { serve } from '../support/fanwire.js';
import { useChromium } from './stage.js';

const newProfile = useChromium();

async function open(path, options = {}) {
  const server = await serve(options);
  const page = await (await newProfile()).newPage();
  await page.goto(server.url + path);
  await expect.poll(() => page.textContent('#state')).toBe('open');
  return { server, page, log: () => expect.poll(() => page.locator('li').allTextContents()) };
}

test.each(['/examples', '/examples/jquery.html'])('%s shows what is published, as text', async (path) => {
  const { server, page, log } = await open(path);
  await page.fill('input', '<b>a & b</b>');
  await page.click('button');
  await log().toEqual(['<b>a & b</b>']);
  expect(await page.textContent('#command')).toBe(`curl -d Hello ${server.url}/publish/news`);
  const headers = { 'Content-Type': 'application/x-www-form-urlencoded' };
  await fetch(`${server.url}/publish/news`, { method: 'POST', headers, body: 'Hello' });
  await log().toEqual(['Hello', '<b>a & b</b>']);
});

test.each(['/examples/client.html', '/examples/jquery.html'])(
  '%s says why it cannot publish',
  async (path) => {
    const { page, log } = await open(path, { httpSecret: 'kept from the page' });
    await page.click('button');
    await log().toEqual([expect.stringMatching(/^Not published: .*secret/)]);
  },
);
