import { setFlagsFromString } from 'node:v8';

const HEAP_FLAGS = [
  // Subscribers live long, which V8 takes as a reason to grow the young generation by what 10,000 of them need.
  '--semi-space-growth-factor=1',
  // By default the old generation may reach four times what is alive before it is collected.
  '--heap-growing-percent=50',
  // With so small a young generation, waking other threads costs more than they save.
  '--no-parallel-scavenge',
  // This compiler of newer releases takes as much memory as 6,000 subscribers, and only shortens the warm-up.
  '--no-maglev',
];

/** Only for a process that is Fanwire's own, before its heap has grown. A user's own sizing wins. */
export function keepHeapSmall(): void {
  const isSetByUser = /semi[-_]space/.test([...process.execArgv, process.env.NODE_OPTIONS].join());
  if (!isSetByUser) for (const flag of HEAP_FLAGS) setFlagsFromString(flag);
}
