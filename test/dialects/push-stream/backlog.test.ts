import fc from 'fast-check';
import { expect, test } from 'vitest';
import { pushStream, reads } from './server.js';

const publishes = fc.array(fc.record({ channel: fc.constantFrom('a', 'b', 'c'), isStored: fc.boolean() }));
const counts = fc.record({ c: fc.nat(4), a: fc.nat(4), b: fc.nat(4) });

test('polls and streams get the newest stored messages of each channel, in the order of the path', async () => {
  const client = await pushStream({ messageTemplate: '~text~,', maxMessagesStoredPerChannel: 3 });
  let run = 0;
  const property = fc.asyncProperty(publishes, counts, async (messages, asked) => {
    run++;
    const stored = { a: [], b: [], c: [] };
    for (const [number, { channel, isStored }] of messages.entries()) {
      await client.post(`/${isStored ? 'pub' : 'unstored'}?id=${channel}${run}`, String(number));
      if (isStored) stored[channel].push(`${number},`);
    }
    const parts = Object.entries(asked);
    const path = parts.map(([channel, count]) => `${channel}${run}.b${count}`).join('/');
    const due = parts.flatMap(([channel, count]) =>
      count ? stored[channel].slice(-Math.min(count, 3)) : [],
    );
    expect((await client.get(`/poll/${path}`)).body).toBe(due.join(''));
    const stream = await client.open(`/sub/${path}`);
    await client.publish(`a${run}`, 'live');
    await reads(stream, `${due.join('')}live,`);
  });
  await fc.assert(property, { seed: 12, numRuns: 15 });
});
