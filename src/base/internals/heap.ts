import { PerformanceObserver } from 'node:perf_hooks';
import { getHeapSpaceStatistics, setFlagsFromString } from 'node:v8';

const HEAP_FLAGS = [
  // By default the old generation may reach four times what is alive before it is collected.
  '--heap-growing-percent=50',
  // With so small a young generation, waking other threads costs more than they save.
  '--no-parallel-scavenge',
  '--no-concurrent-array-buffer-sweeping',
  // This compiler of newer releases takes as much memory as 6,000 subscribers, and only shortens the warm-up.
  '--no-maglev',
];

/** On Node 20, half as much makes a publish a tenth slower. More makes it no faster. */
const YOUNG_BYTES = 4 * 2 ** 20;
const CHECK_MS = 1000;

/** Only for a process that is Fanwire's own, before its heap has grown. A user's own sizing wins. */
export function keepHeapSmall(): void {
  if (/semi[-_]space/.test([...process.execArgv, process.env.NODE_OPTIONS].join())) return;
  for (const flag of HEAP_FLAGS) setFlagsFromString(flag);
  holdYoungGeneration();
}

/**
 * Subscribers live long, which V8 takes as a reason to grow the young generation by what 10,000 of them need. Its
 * maximum cannot be set once the process runs, so growth is switched off. V8 still shrinks it in a quiet spell, and
 * then growth is allowed until it is back.
 */
function holdYoungGeneration(): void {
  let mayGrow: boolean | undefined;
  const collections = new PerformanceObserver(check);
  function check(): void {
    const young = getHeapSpaceStatistics().find(({ space_name }) => space_name === 'new_space');
    const isTooSmall = young !== undefined && young.space_size < YOUNG_BYTES * 0.75;
    if (isTooSmall === mayGrow) return;
    mayGrow = isTooSmall;
    setFlagsFromString(`--semi-space-growth-factor=${mayGrow ? 2 : 1}`);
    if (mayGrow) collections.observe({ entryTypes: ['gc'] });
    else collections.disconnect();
  }
  check();
  setInterval(check, CHECK_MS).unref();
}
