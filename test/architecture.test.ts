import { readdirSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from './support/build.js';

/** Each may import from those before it. A name with no final slash is a file. */
const LAYERS = [
  'brokers/',
  'config/',
  'src/browser/',
  'src/internals/',
  'src/hub/',
  'src/stats/',
  'src/log.ts',
  'src/refusal.ts',
  'src/publisher.ts',
  'src/auth/',
  'src/sse/',
  'src/core.ts',
  'src/channels/',
  'src/http/',
  'src/dialects/',
  'src/app.ts',
  'src/service.ts',
  'src/server.ts',
  'src/workers/',
  'src/index.ts',
  'src/greeting.ts',
  'src/token-command.ts',
  'src/cli.ts',
];

const sources = ['brokers', 'config', 'src']
  .flatMap((top) => readdirSync(join(ROOT, top), { recursive: true }).map((name) => `${top}/${name}`))
  .filter((file) => file.endsWith('.ts'))
  .map((file) => ({ file, text: readFileSync(join(ROOT, file), 'utf8') }));

/** `to` is a path from the root, or a package's name. */
const imports = sources.flatMap(({ file, text }) =>
  Array.from(text.matchAll(/(?:\bfrom |\bimport[ (])'([\w@./:-]+)'/g), ([, name]) => ({
    from: file,
    to: name.startsWith('.') ? posix.join(posix.dirname(file), name).replace(/\.js$/, '.ts') : name,
  })),
);

const layerOf = (file) => LAYERS.findIndex((layer) => file.startsWith(layer));
const importsFrom = (folder) => imports.filter(({ from }) => from.startsWith(folder));

test('every file has a layer, and imports run one way', () => {
  expect(sources.map(({ file }) => file).filter((file) => layerOf(file) < 0)).toEqual([]);
  expect(imports).toContainEqual({ from: 'src/server.ts', to: 'src/hub/hub.ts' });
  expect(imports.filter(({ from, to }) => layerOf(to) > layerOf(from))).toEqual([]);
});

test('the hub knows only the broker contract', () => {
  const outside = importsFrom('src/hub/').filter(({ to }) => !to.startsWith('src/hub/'));
  const allowed = ['brokers/broker.ts', 'brokers/topic.ts', 'node:crypto', 'node:events'];
  expect(outside.filter(({ to }) => !allowed.includes(to))).toEqual([]);
});

test('a dialect’s files are imported only from its own folder', () => {
  const dialectOf = (file) => /^src\/dialects\/([^/]+)/.exec(file)?.[1];
  expect(imports.filter(({ from, to }) => dialectOf(to) && dialectOf(to) !== dialectOf(from))).toEqual([]);
});

test('nothing in src/ asks which broker it has', () => {
  const asks = /\bbroker [!=]==|\[[\w.]*\bbroker\]|switch \([\w.]*\bbroker\)/;
  const asking = sources.filter(({ file, text }) => file.startsWith('src/') && asks.test(text));
  expect(asking.map(({ file }) => file)).toEqual([]);
});
