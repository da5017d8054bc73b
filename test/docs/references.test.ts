import { existsSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { describe, expect, test } from 'vitest';
import { helpText } from '../../config/help.js';
import { CHECK_HELP } from '../../src/cli/check.js';
import { PUBLISH_HELP } from '../../src/cli/publish.js';
import { TAIL_HELP } from '../../src/cli/tail.js';
import { tokenCommand } from '../../src/cli/token.js';
import { ROOT } from '../support/build.js';
import { pageAt, pages } from './pages.js';

const read = (path) => readFileSync(join(ROOT, path), 'utf8');
const exists = (path) => existsSync(join(ROOT, path));
const all = (text, pattern) => Array.from(text.matchAll(pattern), (match) => match[1]);
const flagsIn = (text) => all(text, /(?<![\w-])(--[a-z][\w-]*)/g);

const FLAGS = flagsIn(
  helpText() + PUBLISH_HELP + TAIL_HELP + CHECK_HELP + (await tokenCommand(['--help'], {})),
);
/** Flags of other programs, which only these pages may name. */
const OTHER_FLAGS = {
  'docs/deployment.md': ['--now', '--ulimit', '--deploy-hook'],
  'docs/limits.md': ['--max-old-space-size', '--v8-pool-size'],
  'docs/migration.md': [
    '--amqp-spec',
    '--amqp-channel',
    '--ssl-app',
    '--ssl-appopts',
    '--pidfile',
    '--uid',
    '--redis',
  ],
  'docs/performance.md': [...flagsIn(read('bench/run.ts')), '--max-semi-space-size'],
  'docs/testing.md': [...flagsIn(read('test/chaos/run.ts') + read('test/soak/run.ts')), '--v8-pool-size'],
};

/** The anchors that GitHub gives a page's headings. A repeated one gets a number. */
function anchorsOf({ prose }) {
  const plain = all(prose, /^#+ (.*)/gm).map((heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
  return plain.map((anchor, index) => {
    const earlier = plain.slice(0, index).filter((other) => other === anchor).length;
    return earlier ? `${anchor}-${earlier}` : anchor;
  });
}

function linksOf({ path, prose }) {
  return Array.from(
    prose.matchAll(/\[([^[\]]*)\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g),
    ([link, label, file, anchor]) => ({
      link,
      label,
      anchor,
      target: file ? posix.join(posix.dirname(path), file) : path,
    }),
  );
}

test('the README links to every page', () => {
  const linked = linksOf(pageAt('README.md')).map(({ target }) => target);
  expect(linked).toContain('docs/tutorial.md');
  expect(pages.map(({ path }) => path).filter((path) => !linked.includes(path))).toEqual(['README.md']);
});

describe.each(pages.map((page) => [page.path, page]))('%s', (path, page) => {
  const spans = all(page.prose, /`([^`]+)`/g);

  test('links lead to a file and a heading', () => {
    const isBroken = ({ target, anchor }) =>
      !exists(target) || (anchor && !(pageAt(target) && anchorsOf(pageAt(target)).includes(anchor)));
    expect(linksOf(page).filter(isBroken)).toEqual([]);
  });

  test('a class that links to a source file is defined there', () => {
    const isMissing = ({ label, target }) => {
      const [name] = all(label, /^`([A-Z]\w+)`$/g);
      return name && target.endsWith('.ts') && !new RegExp(`(class|interface) ${name}\\b`).test(read(target));
    };
    expect(linksOf(page).filter(isMissing)).toEqual([]);
  });

  test('the files and npm scripts that it names exist', () => {
    const code = [...spans, ...page.fences.map(({ code }) => code)].join('\n');
    const files = all(
      spans.join('\n'),
      /(?<!\S)((?:\.ci|bench|brokers|config|deploy|docs|examples|scripts|src|test)\/[\w./-]*)(?!\S)/g,
    );
    expect(files.filter((file) => !exists(file))).toEqual([]);
    const { scripts } = JSON.parse(read('package.json'));
    expect(all(code, /\bnpm run ([\w:]+)/g).filter((name) => !(name in scripts))).toEqual([]);
  });

  test('the flags that it names exist', () => {
    const known = [...FLAGS, ...(OTHER_FLAGS[path] ?? [])];
    // `--ssl-` stands for all the flags that start so.
    const isKnown = (flag) =>
      known.some((name) =>
        flag.endsWith('-') ? name.startsWith(flag) : name === flag.replace(/^--no-/, '--'),
      );
    expect(spans.flatMap(flagsIn).filter((flag) => !isKnown(flag))).toEqual([]);
  });

  test('each table has a heading row, and as many cells in every row', () => {
    const cellsIn = (row) => row.split(/(?<!\\)\|/).length;
    const isBroken = (table) => {
      const rows = table.trim().split('\n');
      return !/^[|: -]+$/.test(rows[1] ?? '') || new Set(rows.map(cellsIn)).size > 1;
    };
    expect(all(page.prose, /((?:^\|.*\n)+)/gm).filter(isBroken)).toEqual([]);
  });
});
