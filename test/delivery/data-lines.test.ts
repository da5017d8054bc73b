import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { streamFrame } from '../../src/delivery/encodings/sse.js';

function expectedFrame(text: string): string {
  const lines = text.split(/\r\n|\r|\n/).map((line) => (line === '' ? 'data:\n' : `data: ${line}\n`));
  return Buffer.from(`${lines.join('')}\n`).toString('latin1');
}

test('few lines and many are written alike, whatever their line breaks', () => {
  const piece = fc.constantFrom('\n', '\r', '\r\n', 'a', ' ', 'é', '\0', '\u2028');
  const property = fc.property(fc.array(piece, { maxLength: 600, size: 'max' }), (pieces) => {
    const text = pieces.join('');
    expect(streamFrame(text)).toBe(expectedFrame(text));
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test.each(['\n', '\r', 'a\n', 'a\r\n'])(
  'a message full of %j is not cut into a string for each line',
  (line) => {
    const count = 100_000;
    const text = `${line.repeat(count)}a`;
    const split = vi.spyOn(String.prototype, 'split');
    onTestFinished(() => split.mockRestore());
    const frame = streamFrame(text);
    const strings = split.mock.results.reduce((sum, { value }) => sum + value.length, 0);
    expect(frame === expectedFrame(text)).toBe(true);
    expect(strings).toBeLessThan(count / 10);
  },
);
