import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import { ROOT } from '../support/build.js';
import { runCommand } from '../support/command.js';

test('while much survives, the young generation grows to a few mebibytes and no further', async () => {
  const program = `
    import { getHeapSpaceStatistics } from 'node:v8';
    import { keepHeapSmall } from '${pathToFileURL(join(ROOT, 'dist/src/base/internals/heap.js'))}';
    keepHeapSmall();
    const kept = [];
    for (let turn = 0; turn < 2000; turn++) {
      kept.push(Array.from({ length: 1000 }, (_, index) => ({ index })));
      await new Promise(setImmediate);
    }
    console.log(getHeapSpaceStatistics().find((space) => space.space_name === 'new_space').space_size / 2 ** 20);`;
  const { stdout, stderr } = await runCommand(['--input-type=module', '-e', program], {
    command: [process.execPath],
  });
  expect(stderr).toBe('');
  expect(Number(stdout)).toBeGreaterThan(3);
  expect(Number(stdout)).toBeLessThanOrEqual(8);
});
