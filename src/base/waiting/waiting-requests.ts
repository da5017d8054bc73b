import { Refusal } from '../refusal.js';
import { SharedLimit } from '../shared-limit.js';

/** Stands for a wait in a total, which calls it to give that wait up. */
type Fail = (refusal: Refusal) => void;

/**
 * A total for requests that wait for something which goes on without them, such as the broker's answer. When it is
 * full, the oldest stops waiting and is refused. Where the work itself has the request, use `PendingCalls`.
 */
export class WaitingRequests {
  private readonly memory: SharedLimit<Fail>;

  constructor(limitBytes: number, awaited: string) {
    // Made once: the stack of a new error would keep alive the request that caused it.
    const refusal = new Refusal(503, `too many requests wait for ${awaited}; try again shortly`);
    this.memory = new SharedLimit(limitBytes, Infinity, (reject) => reject(refusal));
  }

  /** Settles as `awaited` does, unless it is refused first. */
  wait<Result>(bytes: number, awaited: Promise<Result>): Promise<Result> {
    return holdDuring(this.memory, Math.min(bytes, this.memory.limit / 4), awaited);
  }
}

/** Counts `bytes` in a total until `awaited` settles. Rejects sooner if the total gives the wait up. */
export function holdDuring<Result>(
  total: { hold(fail: Fail, bytes: number): void; release(fail: Fail): void },
  bytes: number,
  awaited: Promise<Result>,
): Promise<Result> {
  return new Promise((resolve, reject) => {
    awaited.finally(() => total.release(reject)).then(resolve, reject);
    total.hold(reject, bytes);
  });
}
