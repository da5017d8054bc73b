import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from './support/build.js';

/** Each may import from those before it. A name with no final slash is a file. */
const LAYERS = [
  'brokers/',
  'config/',
  'src/browser/',
  'src/base/',
  'src/hub/',
  'src/stats/',
  'src/auth/',
  'src/delivery/',
  'src/http/',
  'src/dialects/',
  'src/server/',
  'src/cli/',
  'src/index.ts',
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
const importsLeaving = (folder) =>
  imports.filter(({ from, to }) => from.startsWith(folder) && !to.startsWith(folder));

test('every file has a layer, and imports run one way', () => {
  expect(sources.map(({ file }) => file).filter((file) => layerOf(file) < 0)).toEqual([]);
  expect(imports).toContainEqual({ from: 'src/server/build.ts', to: 'src/hub/hub.ts' });
  expect(imports.filter(({ from, to }) => layerOf(to) > layerOf(from))).toEqual([]);
});

test('no files import each other in a circle', () => {
  const done = new Set();
  const circles = [];
  const visit = (file, path) => {
    if (path.includes(file)) circles.push([...path.slice(path.indexOf(file)), file].join(' > '));
    if (path.includes(file) || done.has(file)) return;
    for (const { from, to } of imports) if (from === file) visit(to, [...path, file]);
    done.add(file);
  };
  for (const { file } of sources) visit(file, []);
  expect(circles).toEqual([]);
});

test('each layer has its tests in a folder of the same name', () => {
  const folders = LAYERS.filter((layer) => layer.endsWith('/')).map((layer) => layer.replace('src/', ''));
  expect(folders.filter((folder) => !existsSync(join(ROOT, 'test', folder)))).toEqual([]);
});

test('the hub knows only the broker contract, and does no I/O', () => {
  const allowed = [
    'brokers/broker.ts',
    'brokers/time-slice.ts',
    'brokers/topic.ts',
    'src/base/pacing.ts',
    'src/base/refusal.ts',
    'node:crypto',
    'node:events',
  ];
  expect(importsLeaving('src/hub/').filter(({ to }) => !allowed.includes(to))).toEqual([]);
});

test('the browser’s code imports nothing of the server', () => {
  expect(importsLeaving('src/browser/').filter(({ to }) => layerOf(to) >= 0)).toEqual([]);
});

test('nothing imports a dialect, so any can be deleted and none is loaded unasked', () => {
  const dialectOf = (file) => /^src\/dialects\/([^/]+)\//.exec(file)?.[1];
  const mayImport = (from, to) =>
    dialectOf(to) === 'nginx'
      ? ['nginx', 'push-relay', 'push-stream'].includes(dialectOf(from))
      : dialectOf(from) && [undefined, dialectOf(from)].includes(dialectOf(to));
  expect(imports.filter(({ from, to }) => to.startsWith('src/dialects/') && !mayImport(from, to))).toEqual(
    [],
  );
  const dialects = /nginx|push.?(relay|stream)|redisse|sinapse|django|catalog|stamp\b/i;
  expect(sources.filter(({ file, text }) => file.startsWith('src/hub/') && dialects.test(text))).toEqual([]);
});

test('nothing in src/ asks which broker it has', () => {
  const asks = /\bbroker [!=]==|\[[\w.]*\bbroker\]|switch \([\w.]*\bbroker\)/;
  const asking = sources.filter(({ file, text }) => file.startsWith('src/') && asks.test(text));
  expect(asking.map(({ file }) => file)).toEqual([]);
});
