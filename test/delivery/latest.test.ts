import { expect, test } from 'vitest';
import { serve } from '../support/fanwire.js';
import { listen } from '../support/stream.js';

async function servePrices(options = {}) {
  const server = await serve({
    channelRules: [{ match: 'price.*', latest: true }],
    wildcards: true,
    ...options,
  });
  const open = async (query: string) => {
    const stream = await listen(`${server.url}/sse?${query}`);
    await stream.caughtUp();
    return stream;
  };
  /** What comes before the first `lastEventId`. A `#` marks an event that has an id. */
  const opening = async (query: string) => {
    const { events } = await open(query);
    const first = events.slice(
      0,
      events.findIndex(({ event }) => event === 'lastEventId'),
    );
    return first.map(({ id, data }) => (id ? `#${data}` : data));
  };
  const cursor = async () => (await open('channels=idle')).cursor;
  return { ...server, open, opening, cursor };
}

test('whoever starts without a cursor of this node gets the value first, with no id', async () => {
  const { publish, opening, cursor } = await servePrices();
  for (const [channel, text] of [
    ['price.a', 'a1'],
    ['price.b', 'b1'],
    ['news', 'n1'],
    ['price.a', 'a2'],
  ])
    await publish(channel, text);
  expect(await opening('channels=price.a,price.none,news')).toEqual(['a2']);
  expect(await opening('channels=*,price.a')).toEqual(['b1', 'a2']);
  expect(await opening('channels=price.a,news&last=5')).toEqual(['a2', 'n1']);
  expect(await opening(`channels=price.a,price.b&fresh=price.b&lastEventId=${await cursor()}`)).toEqual([
    'b1',
  ]);
  expect(await opening('channels=price.a&lastEventId=elsewhere-1')).toEqual(['a2']);
  expect(await opening('channels=price.a,price.none,news&lastEventId=elsewhere-1')).toEqual([
    'a2',
    '#{"channels":["price.none","news"]}',
  ]);
});

test('a resume gets a value only if it is newer, in order, and skipping is no gap', async () => {
  const { publish, opening, cursor } = await servePrices();
  await publish('price.b', 'b1');
  const from = await cursor();
  for (const [channel, text] of [
    ['price.a', 'a1'],
    ['news', 'n1'],
    ['price.a', 'a2'],
    ['news', 'n2'],
  ])
    await publish(channel, text);
  expect(await opening(`channels=price.*,news&lastEventId=${from}`)).toEqual(['#n1', '#a2', '#n2']);
});

test('a value that --history-bytes has evicted is a gap for a resume, and nothing for a newcomer', async () => {
  const { publish, opening, cursor } = await servePrices({ historyBytes: 20_000 });
  const from = await cursor();
  for (let index = 0; index < 40; index++) await publish(`price.${index}`, 'x');
  expect(await opening(`channels=price.0,price.39&lastEventId=${from}`)).toEqual([
    '#{"channels":["price.0"]}',
    '#x',
  ]);
  expect(await opening('channels=price.0')).toEqual([]);
});

test('a long poll gets the value once, and then waits for the next', async () => {
  const { publish, open, url } = await servePrices();
  await publish('price.a', 'a1');
  const first = await open('channels=price.a&polling');
  await first.ended();
  const second = await listen(`${url}/sse?channels=price.a&polling`, { 'Last-Event-ID': first.cursor });
  await second.caughtUp();
  await publish('price.a', 'a2');
  await second.ended();
  expect([first.data(), second.data()]).toEqual([['a1'], ['a2']]);
});

/** A server with small writes. Its subscriber has these channels, until `grant` gives it others. */
async function serveWithGrants(channels: string[]) {
  let change: (channels: string[]) => void;
  const watch = (changed) => {
    change = changed;
    return () => {};
  };
  const app = (fanwire) => fanwire.authorize(() => ({ channels, watch }));
  return { ...(await servePrices({ app, maxBufferBytes: 1000 })), grant: (next: string[]) => change(next) };
}

test('a newly granted wildcard brings all its values, though they are more than one write may hold', async () => {
  const { publish, open, grant } = await serveWithGrants(['news']);
  const values = Array.from({ length: 1200 }, (_, index) => String(index));
  for (const value of values) await publish(`price.${value}`, value);
  const stream = await open('');
  grant(['news', 'price.*']);
  await publish('news', 'n1');
  expect(await stream.take(1201)).toEqual([...values, 'n1']);
  expect(stream.messages().filter(({ id }) => id)).toHaveLength(1);
});

test('a channel that is granted with many values loses nothing while those are sent', async () => {
  const { publish, open, grant } = await serveWithGrants(['idle']);
  const values = Array.from({ length: 20 }, (_, index) => String(index).padEnd(400));
  for (const value of values) await publish(`price.${value.trim()}`, value);
  const stream = await open('');
  grant(['idle', 'news', 'price.*']);
  await publish('news', 'meanwhile');
  await stream.take(20);
  await publish('news', 'end');
  await stream.until(() => stream.data().includes('end'));
  expect(stream.data().slice(20)).toEqual(['meanwhile', 'end']);
});

test('a wildcard that is taken away while its values are sent brings no more of them', async () => {
  const { publish, open, grant } = await serveWithGrants(['news']);
  // Each is a whole step of the replay.
  for (const name of ['a', 'b', 'c']) await publish(`price.${name}`, name.padEnd(500));
  const stream = await open('');
  grant(['news', 'price.*']);
  grant(['news']);
  await publish('news', 'end');
  await stream.until(() => stream.data().includes('end'));
  expect(stream.data().map((text) => text.trim())).toEqual(['a', 'end']);
});

test('a slow reader of values skips to the newest, and is not cut', async () => {
  const { publish, open } = await servePrices({ maxBufferBytes: 2 ** 20 });
  const stream = await open('channels=price.a');
  stream.response.pause();
  for (let index = 0; index < 200; index++) {
    await publish('price.a', String(index).padEnd(200_000));
    await new Promise(setImmediate);
  }
  await publish('price.a', 'newest');
  stream.response.resume();
  await stream.until(() => stream.data().at(-1) === 'newest');
  expect(stream.data().length).toBeLessThan(150);
  expect(stream.data()).not.toContain('missedevents');
});

test('the stored messages of an nginx dialect are bounded by their channel’s rule', async () => {
  const channelRules = [
    { match: 'two', historySize: 2 },
    { match: 'brief', historyTtl: 0 },
    { match: 'value', latest: true },
  ];
  const { publish, url } = await serve({ preset: 'push-relay', historySize: 3, channelRules });
  const stored = [];
  for (const channel of ['other', 'two', 'value', 'brief']) {
    for (const text of ['1', '2', '3', '4']) await publish(channel, text);
    const info = await fetch(`${url}/publish?id=${channel}`, { headers: { Accept: 'application/json' } });
    stored.push((await info.json()).messages);
  }
  expect(stored).toEqual([3, 2, 1, 0]);
});
