import { constants, deflateRawSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { deflated } from '../../src/delivery/encodings/gzip.js';

test.each([
  [10_000, 6],
  [100_000, 4],
])('a frame of %i bytes is deflated at level %i', (length, level) => {
  const bytes = fc.sample(fc.constantFrom(...'acgt'), { seed: 1, numRuns: length }).join('');
  const expected = deflateRawSync(bytes, { level, finishFlush: constants.Z_SYNC_FLUSH });
  expect(deflated(bytes) === expected.toString('latin1')).toBe(true);
});
