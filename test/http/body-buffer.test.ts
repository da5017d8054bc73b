import { Socket } from 'node:net';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readBody } from '../../src/http/request/body.js';
import { BodyBuffer } from '../../src/http/request/body-buffer.js';
import { DirectBodyRequest } from '../../src/http/request/direct-body.js';

const size = fc.oneof(fc.nat(3), fc.nat(20_000), fc.nat(70_000));

test('any chunks give their bytes in order, in memory that is counted and at most three times as large', () => {
  const chunks = fc.array(fc.record({ size, isView: fc.boolean() }), { maxLength: 30 });
  fc.assert(
    fc.property(chunks, (shapes) => {
      const body = new BodyBuffer();
      const given = shapes.map(({ size, isView }, index) => {
        const chunk = Buffer.alloc(size + Number(isView), `chunk ${index};`).subarray(0, size);
        const bytes = Buffer.from(chunk);
        body.add(chunk);
        // The read that a view is cut from must not be kept.
        if (isView) chunk.fill(0);
        return bytes;
      });
      const whole = Buffer.concat(given);
      expect(body.join().equals(whole)).toBe(true);
      expect(body.capacity).toBeGreaterThanOrEqual(whole.length);
      expect(body.capacity).toBeLessThanOrEqual(3 * whole.length);
    }),
    { seed: 1, numRuns: 300 },
  );
});

test.each([
  ['empties the large chunks that only it has seen', false, [3, 0, 0]],
  ['leaves chunks alone that the application has seen too', true, [3, 20_000, 30_000]],
])('a body that is refused %s', async (_, isWatched, lengths) => {
  const req = Object.assign(new DirectBodyRequest(new Socket()), { method: 'POST' });
  if (isWatched) req.on('data', () => {});
  const reading = readBody({ req }, 60_000);
  const chunks = [3, 20_000, 30_000].map((size) => Buffer.alloc(size));
  for (const chunk of [...chunks, Buffer.alloc(20_000)]) req.push(chunk);
  await expect(reading).rejects.toMatchObject({ status: 413 });
  expect(chunks.map(({ length }) => length)).toEqual(lengths);
});
