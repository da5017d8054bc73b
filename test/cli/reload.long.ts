import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { bearer } from '../auth/tokens.js';
import { scratchFiles } from '../config/files.js';
import { startCommand } from '../support/command.js';
import { listen } from '../support/stream.js';

const fileOf = scratchFiles();

test('a worker that is still starting at a reload takes the new secret', async () => {
  const [http, stats] = [fileOf('old'), fileOf('stats')];
  const hold = `${http}.hold`;
  const node = await startCommand(['--workers=2', `--app=${join(import.meta.dirname, 'held-app.js')}`], {
    env: { FANWIRE_HTTP_SECRET_FILE: http, FANWIRE_STATS_SECRET_FILE: stats, HOLD_WORKERS: hold },
  });
  onTestFinished(async () => void (await node.stop()));
  writeFileSync(hold, '');
  const first = await listen(`${node.url}/sse?channels=a`);
  process.kill(Number(first.headers['x-pid']), 'SIGKILL');
  await node.until(/^held$/m);

  writeFileSync(http, 'new');
  // The complaint about this file shows that the primary has acted, while it still waits for the worker.
  rmSync(stats);
  node.child.kill('SIGHUP');
  await node.until(/not reloaded/);
  rmSync(hold);
  await node.until(/"msg":"reloaded"/);

  const statuses = new Map();
  await expect
    .poll(async () => {
      // Connections that stay open are spread over the workers.
      const { headers, status } = await listen(`${node.url}/console/tail?channels=a`, bearer('new'));
      return statuses.set(headers['x-pid'], status).size;
    })
    .toBe(2);
  expect([...statuses.values()]).toEqual([200, 200]);
});
