import { setFlagsFromString } from 'node:v8';

setFlagsFromString('--allow-natives-syntax');
/** V8's own call for tests. It returns once the compiler's threads have finished and their code is in place. */
const finishCompiling = new Function('%FinalizeOptimization()');

function usageAfterCollection(): NodeJS.MemoryUsage {
  // A compiler's job keeps alive the objects that it has seen, which may be all that the test before had made.
  finishCompiling();
  // The second round frees the buffers that the first found unused.
  for (let round = 0; round < 2; round++) (globalThis.gc as () => void)();
  return process.memoryUsage();
}

/** What is alive on the heap. It includes compiled code, so a bound on it needs about 500 kB of room. */
export function heapBytes(): number {
  return usageAfterCollection().heapUsed;
}

/** What is alive on the heap and in buffers. */
export function heldBytes(): number {
  const { heapUsed, external } = usageAfterCollection();
  return heapUsed + external;
}

/** The bytes that stay allocated after `fill`, whose result is kept alive until they have been counted. */
export function memoryOf<Kept>(fill: () => Kept): { bytes: number; kept: Kept } {
  const before = heldBytes();
  const kept = fill();
  return { bytes: heldBytes() - before, kept };
}
