import fc from 'fast-check';
import { expect, test } from 'vitest';
import { BodyBuffer } from '../../src/http/request/body-buffer.js';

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
