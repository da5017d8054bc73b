import { Refusal } from '../refusal.js';
import { SharedLimit } from '../shared-limit.js';

/**
 * A total for requests that wait for something which goes on without them, such as the broker's answer. When it is
 * full, the oldest stops waiting and is refused. Where the work itself has the request, use `PendingCalls`.
 */
export class WaitingRequests {
  private readonly memory: SharedLimit<(refusal: Refusal) => void>;

  constructor(limitBytes: number, awaited: string) {
    // Made once: the stack of a new error would keep alive the request that caused it.
    const refusal = new Refusal(503, `too many requests wait for ${awaited}; try again shortly`);
    this.memory = new SharedLimit(limitBytes, Infinity, (reject) => reject(refusal));
  }

  /** Settles as `awaited` does, unless it is refused first. */
  wait<Result>(bytes: number, awaited: Promise<Result>): Promise<Result> {
    const { memory } = this;
    return new Promise((resolve, reject) => {
      awaited.finally(() => memory.release(reject)).then(resolve, reject);
      memory.hold(reject, Math.min(bytes, memory.limit / 4));
    });
  }
}
