import { expect, onTestFinished, test } from 'vitest';
import { CLI, startCommand } from '../support/command.js';
import { listen } from '../support/stream.js';

async function startWithHeap(mib: number, ...flags: string[]) {
  const heap = [`--max-old-space-size=${mib}`, '--max-semi-space-size=4'];
  const node = await startCommand(flags, { command: [process.execPath, ...heap, CLI] });
  onTestFinished(() => node.stop('SIGKILL'));
  const warnings = node.logs().filter(({ msg }) => /heap/.test(msg));
  return { ...node, warnings };
}

test('readers that stall cannot fill a heap that is smaller than their total', async () => {
  const node = await startWithHeap(128, '--history-bytes=1000000', '--max-buffer-bytes=100000000');
  const readers = 4;
  for (let index = 0; index < readers; index++) {
    const stream = await listen(`${node.url}/?channels=${index}`);
    await stream.caughtUp();
    stream.response.pause();
  }
  const body = 'x'.repeat(100_000);
  for (let index = 0; index < 2400; index++) {
    const response = await fetch(`${node.url}/publish/${index % readers}`, { method: 'POST', body });
    expect(await response.json()).toEqual({ status: 'ok' });
  }
  expect(node.warnings).toMatchObject([
    {
      msg: '--max-total-buffer-bytes is lowered to fit the heap',
      cure: expect.stringMatching(/max-old-space/),
    },
  ]);
});

test('a history that may not fit is named at the start', async () => {
  const { warnings } = await startWithHeap(128, '--max-total-buffer-bytes=1000000');
  expect(warnings.map(({ msg }) => msg)).toEqual([
    expect.stringMatching(/^--history-bytes is more than half/),
  ]);
});

test('the defaults fit a heap of 1,200 MiB', async () => {
  expect((await startWithHeap(1200)).warnings).toEqual([]);
});
