// npm run bench [-- --runs 5] [--node PATH]… [--only SERVER]… [--write] [WORK…]
// With --write, a whole run replaces the docs' figures.
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { chart } from './chart.js';
import { stopBrokers } from './feeders.js';
import { gzipSaving } from './gzip-saving.js';
import { type Contestant, measure } from './measure.js';
import { postgresTables } from './postgres/report.js';
import { prepareBun, preparePrograms } from './programs.js';
import { labelOf, type NodeBuild, Results } from './results.js';
import { LOAD_CORE, type ServerName } from './servers.js';
import { figureTables, targetsTable } from './tables.js';
import { WORKS, type Work } from './works.js';

const DOCS = join(import.meta.dirname, '../docs');

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    runs: { type: 'string', default: '5' },
    node: { type: 'string', multiple: true, default: [process.execPath] },
    only: { type: 'string', multiple: true },
    write: { type: 'boolean' },
  },
});
const workNames = [...Object.keys(WORKS), 'postgres'];
const isAsked = (name: string): boolean => positionals.length === 0 || positionals.includes(name);
const unknown = positionals.find((name) => !workNames.includes(name));
if (unknown) throw new Error(`there is no work "${unknown}"; choose from ${workNames.join(', ')}`);
if (!(Number(values.runs) >= 1)) throw new Error('--runs must be 1 or more');
if (values.write && (positionals.length > 0 || values.only)) throw new Error('--write needs a whole run');
if (process.platform !== 'linux' || cpus().length < 2)
  throw new Error('the benchmark needs Linux and two cores');

const nodes: NodeBuild[] = values.node.map((path) => ({
  path,
  version: String(execFileSync(path, ['-p', 'process.versions.node'])).trim(),
}));
await preparePrograms();
const isChosen = (server: ServerName): boolean => values.only?.includes(server) ?? true;
const hasBun = isChosen('Bun') && prepareBun();
// The load, the brokers and their publishers inherit this core.
execFileSync('taskset', ['-a', '-p', '-c', LOAD_CORE, String(process.pid)]);

/** The servers of a work by their labels, each with the Node that runs it. */
function contestantsOf({ peers = [], isMinor }: Work): [string, Contestant][] {
  const contestants = new Map<string, Contestant>();
  for (const server of ['Fanwire' as const, ...peers]) {
    if (!isChosen(server) || (server === 'Bun' && !hasBun)) continue;
    for (const node of isMinor ? nodes.slice(0, 1) : nodes) {
      const label = labelOf(server, node);
      if (!contestants.has(label)) contestants.set(label, { server, node: node.path });
    }
  }
  return [...contestants];
}

const results = new Results();
for (let run = 1; run <= Number(values.runs); run++) {
  for (const [name, work] of Object.entries(WORKS)) {
    if (!isAsked(name)) continue;
    const contestants = run % 2 === 1 ? contestantsOf(work) : contestantsOf(work).toReversed();
    if (contestants.length === 0) continue;
    const figures = await measure(
      work,
      contestants.map(([, contestant]) => contestant),
    );
    for (const [index, [label]] of contestants.entries()) {
      results.add(name, label, figures[index]);
      console.error(`run ${run}: ${name}, ${label}:`, JSON.stringify(figures[index]).replaceAll('"', ''));
    }
  }
}
await stopBrokers();

const report = [
  `${cpus()[0]?.model}, ${cpus().length} cores. Median (lowest–highest) of ${values.runs} runs.`,
  targetsTable(results, nodes),
  ...figureTables(results),
  ...(isAsked('postgres') && isChosen('Fanwire')
    ? await postgresTables(Number(values.runs), nodes[0].path)
    : []),
  ...(positionals.length === 0 ? [await gzipSaving()] : []),
].join('\n\n');
console.log(report);

if (values.write) {
  const page = readFileSync(join(DOCS, 'performance.md'), 'utf8');
  const figures = /(?<=<!-- figures -->\n)[\s\S]*(?=<!-- end of figures -->)/;
  writeFileSync(join(DOCS, 'performance.md'), page.replace(figures, `${report}\n`));
  writeFileSync(join(DOCS, 'performance.svg'), chart(results));
}
