import { Refusal } from '../refusal.js';
import { SharedLimit } from '../shared-limit.js';

const MAX_TOTAL_BYTES = 64 * 2 ** 20;
/** Larger requests get only the first half of the total, so that a few of them cannot keep out the usual ones. */
const USUAL_BYTES = 160 * 1024;
/** An application's code may never answer, and must not close the node for good. */
const COUNTED_MS = 600_000;

/**
 * A total for calls that have been handed a request, and keep it until they end. Nothing can take it from them, so
 * when the total is full it is the newcomer that is refused.
 */
export class PendingCalls {
  private readonly memory = new SharedLimit<object>(Infinity, COUNTED_MS, () => {});

  constructor(private readonly awaited: string) {}

  /** Makes the call, or throws a `Refusal`. */
  run<Result>(bytes: number, call: () => Result): Result {
    const { memory } = this;
    if (memory.used >= (bytes > USUAL_BYTES ? MAX_TOTAL_BYTES / 2 : MAX_TOTAL_BYTES)) {
      throw new Refusal(503, `too many requests wait for ${this.awaited}; try again shortly`);
    }
    const result = call();
    if (result instanceof Promise) {
      const holder = {};
      const release = (): void => memory.release(holder);
      memory.hold(holder, bytes);
      result.then(release, release);
    }
    return result;
  }
}
