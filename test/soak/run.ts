import { existsSync, readdirSync } from 'node:fs';
import { constants, setPriority } from 'node:os';
import { parseArgs } from 'node:util';
import { BAD_CLIENTS } from './bad-clients.js';
import { MIB, SIZES } from './sizes.js';
import { allowedResidentBytes, MAX_HEALTH_MS, type SceneFigures, soak, verdict } from './soak.js';
import { HEAP_MIB } from './target.js';

const USAGE = `npm run soak -- [--size NAME] [--only WORD]...

  --size   usual: 10,000 channels and 1,000 subscribers (the default)
           tenfold: 100,000 channels and 10,000 subscribers; needs 20,000 open files
           short: the form that npm test runs
  --only   just the bad clients whose name holds this word, such as stalled`;

const COLUMNS = ['seconds', '/health ms', 'stall ms', 'peak MiB', 'live MiB'];

const { size, kinds } = readArguments();
const print = (name: string, cells: (string | number)[]) =>
  console.log(name.padEnd(38) + cells.map((cell) => String(cell).padStart(12)).join(''));

console.log(`${size.channels} channels, ${size.subscribers} subscribers, a heap of ${HEAP_MIB} MiB\n`);
print('', COLUMNS);
const onScene = ({ name, seconds, slowestHealthMs, longestStallMs, ...memory }: SceneFigures) =>
  print(
    name,
    [seconds, slowestHealthMs, longestStallMs, memory.peakResidentBytes / MIB, memory.liveBytes / MIB].map(
      Math.round,
    ),
  );
const outcome = await soak(size, { kinds, onScene, onStarted: lowerPriority });
console.log(`\nThe formula allows a peak of ${Math.round(allowedResidentBytes(size) / MIB)} MiB.`);
console.log(`Health checks: ${outcome.scenes.reduce((sum, { healthChecks }) => sum + healthChecks, 0)}`);
const counts = Object.entries(outcome.ordinary ?? {}).map(([name, count]) => `${count} ${name}`);
console.log(`Ordinary subscribers: ${counts.join(', ') || 'not counted'}\n`);

const slow = outcome.scenes.filter(({ slowestHealthMs }) => slowestHealthMs >= MAX_HEALTH_MS);
const failures = verdict(size, outcome).concat(
  slow.map(({ name, slowestHealthMs }) => `${name}: /health took ${Math.round(slowestHealthMs)} ms`),
);
for (const failure of failures) console.log(`  ${failure}`);
console.log(failures.length > 0 ? 'The soak failed.' : 'The node held.');
process.exit(failures.length > 0 ? 1 : 0);

/** Real clients have processors of their own. On a small machine these would take the node's. */
function lowerPriority() {
  // On Linux each thread has its own priority, also those that collect this process's garbage.
  const threads = existsSync('/proc/self/task') ? readdirSync('/proc/self/task').map(Number) : [0];
  for (const thread of threads) setPriority(thread, constants.priority.PRIORITY_BELOW_NORMAL);
}

function readArguments() {
  try {
    const options = {
      size: { type: 'string', default: 'usual' },
      only: { type: 'string', multiple: true },
      help: { type: 'boolean' },
    } as const;
    const { values } = parseArgs({ options });
    if (values.help) {
      console.log(USAGE);
      process.exit(0);
    }
    const name = values.size.trim().toLowerCase();
    if (!Object.hasOwn(SIZES, name)) throw new Error(`there is no size "${values.size}"`);
    const words = values.only?.map((word) => word.trim().toLowerCase()) ?? [''];
    const holds = (kind: string, word: string) => kind.toLowerCase().includes(word);
    const unknown = words.find((word) => !Object.keys(BAD_CLIENTS).some((kind) => holds(kind, word)));
    if (unknown !== undefined) throw new Error(`no bad client has "${unknown}" in its name`);
    const kinds = Object.entries(BAD_CLIENTS).filter(([kind]) => words.some((word) => holds(kind, word)));
    return { size: SIZES[name], kinds: Object.fromEntries(kinds) };
  } catch (error) {
    console.error(`${error.message}\n\n${USAGE}`);
    process.exit(2);
  }
}
