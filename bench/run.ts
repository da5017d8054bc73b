// npm run bench [-- --runs 5] [--write] [WORK…]    With --write, a whole run replaces the docs' figures.
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { chart } from './chart.js';
import { gzipSaving } from './gzip-saving.js';
import { measure } from './measure.js';
import { Results } from './results.js';
import { LOAD_CORE, prepare } from './servers.js';
import { figuresTable, targetsTable } from './tables.js';
import { WORKS } from './works.js';

const DOCS = join(import.meta.dirname, '../docs');

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { runs: { type: 'string', default: '5' }, write: { type: 'boolean' }, only: { type: 'string' } },
});
const unknown = positionals.find((name) => !(name in WORKS));
if (unknown) throw new Error(`there is no work "${unknown}"; choose from ${Object.keys(WORKS).join(', ')}`);
if (!(Number(values.runs) >= 1)) throw new Error('--runs must be 1 or more');
if (values.write && (positionals.length > 0 || values.only)) throw new Error('--write needs a whole run');
if (process.platform !== 'linux' || cpus().length < 2)
  throw new Error('the benchmark needs Linux and two cores');

await prepare();
// The load, the brokers and their publishers inherit this core.
execFileSync('taskset', ['-a', '-p', '-c', LOAD_CORE, String(process.pid)]);

const results = new Results();
for (let run = 1; run <= Number(values.runs); run++) {
  for (const [name, work] of Object.entries(WORKS)) {
    if (positionals.length > 0 && !positionals.includes(name)) continue;
    const servers = (work.servers ?? ['Fanwire']).filter((server) => values.only?.includes(server) ?? true);
    for (const server of run % 2 === 1 ? servers : servers.toReversed()) {
      const figures = await measure(work, server);
      results.add(name, server, figures);
      console.error(
        `run ${run}: ${name}, ${server}:`,
        ...work.figures.map((figure) => `${figure} ${figures[figure]}`),
      );
    }
  }
}

const machine = `${cpus()[0]?.model}, ${cpus().length} cores, Node ${process.versions.node}`;
const report = [
  `${machine}. Median (lowest–highest) of ${values.runs} runs.`,
  targetsTable(results),
  figuresTable(results),
  await gzipSaving(),
].join('\n\n');
console.log(report);

if (values.write) {
  const page = readFileSync(join(DOCS, 'performance.md'), 'utf8');
  const figures = /(?<=<!-- figures -->\n)[\s\S]*(?=<!-- end of figures -->)/;
  writeFileSync(join(DOCS, 'performance.md'), page.replace(figures, `${report}\n`));
  writeFileSync(join(DOCS, 'performance.svg'), chart(results));
}
