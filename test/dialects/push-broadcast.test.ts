import { once } from 'node:events';
import { get, type IncomingMessage } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { serve } from '../support/fanwire.js';
import { clientOf } from './push-client.js';
import { pushStream } from './push-stream/server.js';

const READERS = 8;
/** More than the kernel takes for a reader that waits. */
const LARGE = 'x'.repeat(8_000_000);
/** Room for one copy and each reader's next write, but not for a copy each. */
const LIMITS = { maxMessageBytes: LARGE.length, maxTotalBufferBytes: 32 * 2 ** 20 };

/** Polls that read no body until all have their heads. Gives each body's length, or 0 if it was cut. */
async function lengthsOf(url: string, pathOf: (reader: number) => string, publish: () => Promise<unknown>) {
  const heads = Array.from({ length: READERS }, async (_, reader) => {
    const request = get(url + pathOf(reader), { agent: false }).on('error', () => {});
    onTestFinished(() => void request.destroy());
    const [response] = (await once(request, 'response')) as [IncomingMessage];
    return response.on('error', () => {});
  });
  await publish();
  const lengthOf = async (response: IncomingMessage): Promise<number> =>
    (await response.toArray().catch(() => [])).reduce((sum, chunk) => sum + chunk.length, 0);
  return Promise.all((await Promise.all(heads)).map(lengthOf));
}

const each = (length: number): number[] => new Array(READERS).fill(length);

test.each([
  ['long polls', () => '/lp/a', 0],
  ['JSONP polls with callbacks of their own', (reader) => `/lp/a?callback=f${reader}`, 'f0([]);'.length],
])('one large broadcast cuts none of the %s of push-stream', async (_, pathOf, extra) => {
  const { url, server, subscribed } = await pushStream({}, LIMITS);
  const publish = () => subscribed('a', READERS).then(() => server.publish('a', LARGE));
  expect(await lengthsOf(url, pathOf, publish)).toEqual(each(LARGE.length + extra));
});

test('polls share a large stored message, whatever else their replies hold', async () => {
  const { url, server } = await pushStream({}, { ...LIMITS, maxBufferBytes: 2 * LARGE.length });
  await server.publish('a', LARGE);
  for (let reader = 0; reader < READERS; reader++) await server.publish(`own${reader}`, String(reader));
  const pathOf = (reader: number): string => `/lp/own${reader}.b1/a.b1`;
  expect(await lengthsOf(url, pathOf, async () => {})).toEqual(each(LARGE.length + 1));
});

test('one large broadcast cuts no poll of push-relay', async () => {
  const server = await serve({ preset: 'push-relay', ...LIMITS });
  const { subscribed } = clientOf(server.url);
  const publish = () => subscribed('a', READERS).then(() => server.publish('a', LARGE));
  expect(await lengthsOf(server.url, () => '/subscribe?id=a', publish)).toEqual(each(LARGE.length));
});
