import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { startCommand } from '../../support/command.js';
import { listen } from '../../support/stream.js';

const APP = join(import.meta.dirname, '../../cli/pid-app.js');

const pidOf = ({ headers }) => Number(headers['x-pid']);

test('a worker that dies frees the slots that it held, and none for those whom it turned away', async () => {
  const node = await startCommand(['--workers=2', '--max-connections=4', `--app=${APP}`]);
  onTestFinished(async () => void (await node.stop()));
  async function crowd() {
    const streams = await Promise.all(Array.from({ length: 30 }, () => listen(`${node.url}/sse?channels=a`)));
    await Promise.all(streams.map((stream) => stream.until(() => stream.hasEnded || stream.cursor)));
    return streams;
  }
  const first = await crowd();
  const pid = pidOf(first.find(({ cursor }) => !cursor));
  const staying = first.filter((stream) => stream.cursor && pidOf(stream) !== pid);
  process.kill(pid, 'SIGKILL');
  await node.until(/starting another/);
  expect((await crowd()).filter(({ cursor }) => cursor)).toHaveLength(4 - staying.length);
});
