import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import type { Browser } from 'playwright-core';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { openProfile, startChromium } from '../support/chromium.js';
import { serve } from '../support/fanwire.js';
import { clientOf, PATIENT } from './push-client.js';

let browser: Browser;
beforeAll(async () => {
  browser = await startChromium();
});
afterAll(() => browser.close());

/** A page in Latin-1, as old ones are. With `from`, that server has it, so its origin is another. */
async function openPage(preset: string, from?: 'elsewhere') {
  const app = ({ router }) =>
    router.get('/page', (ctx) => {
      ctx.set('Content-Type', 'text/html; charset=iso-8859-1');
      if (from) ctx.set('Origin-Agent-Cluster', '?0');
      ctx.body = '<!doctype html><body><script>got = []</script>';
    });
  const { url } = await serve({ preset, app });
  const page = await (await openProfile(browser)).newPage();
  await page.goto(`${from ? (await serve({ app })).url : url}/page`);
  await page.evaluate(`base = '${url}'`);
  const shows = (got: unknown[]) => expect.poll(() => page.evaluate('got'), PATIENT).toEqual(got);
  return { ...clientOf(url), page, shows };
}

/** The requests that pushstream.js makes in each mode, and how it reads the answers. */
const MODES = {
  eventsource: `new EventSource(base + '/ev/a.b1/b?_=1&tag=&time=&eventid=').onmessage = (e) => take(JSON.parse(e.data))`,
  websocket: `new WebSocket(base + '/ws/a.b1/b?_=1&tag=&time=&eventid=').onmessage = (e) => take(JSON.parse(e.data))`,
  stream: `
    document.domain = location.hostname;
    PushStream = {
      register(frame) {
        if (frame.location.href.includes('streamid=0&')) frame.p = (id, channel, text) => take({ id, channel, text });
      },
    };
    document.body.appendChild(document.createElement('iframe')).src = base + '/sub/a.b1/b?_=1&streamid=&tag=&time=&eventid='`,
  longpolling: `
    (function poll(path, tag, time) {
      const xhr = new XMLHttpRequest();
      xhr.open('GET', base + path + '?&tag=&time=&eventid=&_=' + Date.now());
      xhr.setRequestHeader('If-None-Match', tag);
      xhr.setRequestHeader('If-Modified-Since', time);
      xhr.onload = () => {
        for (const one of xhr.responseText.split(/(?<=})(?={)/)) take(JSON.parse(one));
        poll('/lp/a/b', xhr.getResponseHeader('Etag'), xhr.getResponseHeader('Last-Modified'));
      };
      xhr.send();
    })('/lp/a.b1/b', 0, null)`,
  jsonp: `
    function poll(path, { tag = '', time = '' }) {
      const query = '?&tag=' + tag + '&time=' + encodeURIComponent(time) + '&eventid=&callback=Manager_0_onmessage_1';
      document.head.appendChild(document.createElement('script')).src = base + path + query;
    }
    Manager_0_onmessage_1 = (messages) => {
      messages.forEach(take);
      // The time of a deletion's notice is 1970, from which everything would come again.
      if (messages.at(-1).id > 0) poll('/lp/a/b', messages.at(-1));
    };
    poll('/lp/a.b1/b', {})`,
};

const AWKWARD = `"'}{\n</script>é`;

test.each(Object.keys(MODES).flatMap((mode) => [[mode, undefined] as const, [mode, 'elsewhere'] as const]))(
  'push-stream in mode %s, with the page from %s',
  async (mode, from) => {
    const { page, shows, post, send, subscribed } = await openPage('push-stream', from);
    for (const text of ['older', 'old']) await post('/pub?id=a', text);
    await page.evaluate(
      `take = ({ id, channel, text }) => id !== -1 && got.push([id, channel, text]); ${MODES[mode]}; 0`,
    );
    const got = [[2, 'a', 'old']];
    await shows(got);
    await post('/pub?id=/b&_=1', AWKWARD);
    got.push([1, 'b', AWKWARD]);
    await shows(got);
    await subscribed('b');
    await send('DELETE', '/pub?id=b');
    await shows([...got, [-2, 'b', 'Channel deleted']]);
  },
);

test('a jQuery page follows a relay channel, and publishes to it', async () => {
  const { page, shows, subscribed } = await openPage('push-relay');
  await page.addScriptTag({
    content: readFileSync(createRequire(import.meta.url).resolve('jquery1'), 'utf8'),
  });
  await page.evaluate(`
    (function poll(tag, time) {
      const headers = { 'If-None-Match': tag, 'If-Modified-Since': time };
      $.ajax('/subscribe?id=a', { headers, dataType: 'text' }).done((text, _, xhr) => {
        got.push(text);
        poll(xhr.getResponseHeader('Etag'), xhr.getResponseHeader('Last-Modified'));
      });
    })(0, new Date().toUTCString())`);
  await subscribed('a');
  for (const data of ['a b', 'c', 'd'])
    await page.evaluate(`$.post('/publish?id=a', { data: '${data}' }).then(() => 0)`);
  await shows(['data=a+b', 'data=c', 'data=d']);
});

test("a relayed page runs no script, and has not the server's origin", async () => {
  const { page, post, url } = await openPage('push-relay');
  await post('/publish?id=a', '<title>text</title><script>document.title = "ran"</script>', {
    'Content-Type': 'text/html',
  });
  await page.goto(`${url}/subscribe?id=a`);
  expect([await page.title(), await page.evaluate('origin')]).toEqual(['text', 'null']);
});
