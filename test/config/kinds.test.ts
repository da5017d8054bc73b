import { expect, test } from 'vitest';
import { bytes, structure } from '../../config/kinds.js';

test.each([
  [1000, 1000],
  ['1000 B', 1000],
  ['64k', 65_536],
  ['64 KB', 65_536],
  [' 4mib ', 4_194_304],
  ['0.5G', 536_870_912],
])('the size %j is %d bytes', (written, size) => {
  expect(bytes().parse(written)).toBe(size);
});

test.each(['', 'k', '1.5', '-1k', '1.2.3k', '1,024', '2T', true])('%j is no size', (written) => {
  expect(() => bytes().parse(written)).toThrow('must be a size from 0 to 1 TiB');
});

test('a structure comes as a value or as JSON text, and is checked either way', () => {
  const routes = structure((value) => {
    if (!Array.isArray(value)) throw new Error('must be a list of routes');
    return value.map((route) => ({ store: true, ...route }));
  });
  expect(routes.parse([{ path: '/a' }])).toEqual([{ path: '/a', store: true }]);
  expect(routes.parse('[{"path":"/a"}]')).toEqual([{ path: '/a', store: true }]);
  expect(() => routes.parse('{}')).toThrow('must be a list of routes');
  expect(() => routes.parse('[{path}]')).toThrow('must be JSON');
});
