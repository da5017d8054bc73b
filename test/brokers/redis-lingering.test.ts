import { expect, test } from 'vitest';
import { serve } from '../support/fanwire.js';
import { heldBytes } from '../support/memory.js';
import { listen, openStream } from '../support/stream.js';
import { outsider, ownRedis } from './redis-nodes.js';

async function setUp() {
  const redis = await ownRedis(['appendonly no']);
  const server = await serve({ broker: 'redis', redisUrl: redis.url, linger: 3600 });
  return { server, client: outsider(redis.url) };
}

async function visit(url) {
  const stream = await openStream(url);
  await stream.caughtUp();
  stream.close();
}

test.each([
  ['short names', 8, 52_000, 50_000],
  ['long names', 250, 18_000, Math.floor((4 * 2 ** 20) / 250)],
])(
  'only so many %s linger at Redis, and the oldest go first',
  { timeout: 240_000 },
  async (_what, length, count, most) => {
    const { server, client } = await setUp();
    const name = (number) => String(number).padStart(length, 'c');
    for (let first = 0; first < count; first += 500) {
      await visit(
        `${server.url}/?channels=${Array.from({ length: 500 }, (_, index) => name(first + index))}`,
      );
    }
    const lingering = async () => (await client.pubsub('CHANNELS', '*[0-9]')).length;
    await expect.poll(lingering, { interval: 250 }).toBeLessThanOrEqual(most);
    expect(await lingering()).toBeGreaterThan(most - 1000);
    expect(await client.pubsub('NUMSUB', name(0), name(count - 1))).toEqual([name(0), 0, name(count - 1), 1]);
  },
);

test.each([
  ['lingering', visit],
  [
    'held',
    async (url) => {
      // The second subscriber keeps the name alive after the first, who brought it, has gone.
      const first = await openStream(url);
      await listen(url.slice(0, url.indexOf('&')));
      first.close();
    },
  ],
])("a %s name does not keep its request's URL in memory", async (state, subscribe) => {
  const { server } = await setUp();
  const padding = 'x'.repeat(300_000);
  const before = heldBytes();
  for (let number = 0; number < 150; number++) {
    await subscribe(`${server.url}/?channels=a.channel.that.is.${state}.${number}&padding=${padding}`);
  }
  // The URLs come to 45 MB.
  await expect.poll(() => heldBytes() - before, { interval: 250 }).toBeLessThan(15_000_000);
});
