import { expect, onTestFinished, test } from 'vitest';
import { startCommand } from '../../support/command.js';
import { statsOf } from '../../support/fanwire.js';
import { listen } from '../../support/stream.js';

test('lists of several pages are summed over the workers, whichever of them is asked', async () => {
  const node = await startCommand(['--workers', '2']);
  onTestFinished(() => node.stop());
  const expected = { shared: 30 };
  for (let stream = 0; stream < 30; stream++) {
    const own = Array.from({ length: 499 }, (_, number) => `${stream}.${number}`);
    for (const name of own) expected[name] = 1;
    await listen(`${node.url}/sse?channels=shared,${own}`);
  }
  for (const stats of await Promise.all([1, 2, 3, 4].map(() => statsOf(node))))
    expect(stats).toEqual(expected);
  const metrics = await (await fetch(`${node.url}/metrics`)).text();
  expect(metrics).toMatch(/^fanwire_channels 14971$.*^fanwire_subscriptions 15000$/ms);
  const { channels } = await (await fetch(`${node.url}/console/overview`)).json();
  expect([channels.count, channels.busiest[0]]).toEqual([14_971, ['shared', 30]]);
});
