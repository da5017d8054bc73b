import { expect, test } from 'vitest';
import { startCommand } from './support/command.js';
import { serve } from './support/fanwire.js';
import { listen } from './support/stream.js';

test.each([true, false])(
  'a message goes from HTTP to a stream, and is replayed (fast path: %s)',
  async (fastPath) => {
    const { url, publish } = await serve({ fastPath, httpSecret: 'secret' });
    const first = await listen(`${url}/?channels=a,b`);
    const answer = await fetch(`${url}/publish/a?key=secret`, { method: 'POST', body: 'one' });
    expect(await answer.json()).toEqual({ status: 'ok' });
    expect(await first.take(1)).toEqual(['one']);
    first.close();

    await publish('b', { two: 2 });
    const second = await listen(`${url}/sse?channels=a,b`, { 'Last-Event-ID': first.cursor });
    await second.caughtUp();
    expect(second.data()).toEqual(['{"two":2}']);
  },
);

test('the command serves, and ends its streams with a hint on SIGTERM', async () => {
  const command = await startCommand();
  const stream = await listen(`${command.url}/sse/?channels=news`);
  await fetch(`${command.url}/publish`, {
    method: 'POST',
    body: new URLSearchParams({ channel: 'news', message: 'hi' }),
  });
  expect(await stream.take(1)).toEqual(['hi']);
  expect(await command.stop()).toBe(0);
  await stream.ended();
  expect(stream.retries[1]).toBeGreaterThan(stream.retries[0]);
});
