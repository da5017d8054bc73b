import { expect, test } from 'vitest';
import { serve } from '../support/fanwire.js';
import { listen } from '../support/stream.js';

test('a replay that cannot end at or beyond `reach` is a gap', async () => {
  const [node, other] = [await serve(), await serve()];
  const [stream, elsewhere] = [
    await listen(`${node.url}/?channels=a`),
    await listen(`${other.url}/?channels=a`),
  ];
  for (const text of ['1', '2', '3']) await node.publish('a', text);
  await Promise.all([stream.take(3), elsewhere.caughtUp()]);
  const [first, second] = stream.messages().map(({ id }) => id);
  const resume = async (cursor, reach) => {
    const resumed = await listen(`${node.url}/?channels=a&lastEventId=${cursor}&reach=${reach}`);
    return resumed.caughtUp().then(resumed.data);
  };
  expect(await resume(first, second)).toEqual(['2', '3']);
  expect(await resume(second, second)).toEqual(['3']);
  expect(await resume(second, first)).toEqual(['missedevents']);
  expect(await resume(first, elsewhere.cursor)).toEqual(['missedevents']);
  expect(await resume(first, `${second}00`)).toEqual(['missedevents']);
});
