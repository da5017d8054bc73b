import { afterArrivals } from '../../base/pacing.js';
import { Refusal } from '../../base/refusal.js';
import { SharedLimit } from '../../base/shared-limit.js';
import {
  BODY_TIMEOUT_MS,
  MAX_TOTAL_BODY_BYTES,
  MAX_TOTAL_OPERATOR_BODY_BYTES,
  MAX_UNFINISHED_BODIES,
  withinFileLimit,
} from '../limits.js';
import type { Steps } from './steps.js';

/** How long one body is worked on before the event loop gets a turn. */
const SLICE_MS = 10;
/** A body up to this size is parsed in one go. */
export const SLICE_BYTES = 16 * 1024;
/** About what a slice of parsing leaves in memory. */
const PARSED_BYTES = 512 * 1024;

/** Stands for a body in a pool, and is called if the pool gives it up. */
type Fail = (refusal: Refusal) => void;

/** The memory and the parsing time that request bodies share. */
export class BodyPool {
  private readonly memory: SharedLimit<Fail>;
  private readonly leastCharge: number;
  private waiting: { resume(): void; fail: Fail }[] = [];
  private isScheduled = false;

  constructor(bytes: number) {
    this.leastCharge = Math.floor(bytes / withinFileLimit(MAX_UNFINISHED_BODIES, 1 / 8));
    this.memory = new SharedLimit(bytes, BODY_TIMEOUT_MS, (fail, why) =>
      fail(
        why === 'late'
          ? new Refusal(408, `the body did not arrive within ${BODY_TIMEOUT_MS / 1000} s`)
          : new Refusal(
              503,
              'too many request bodies are unfinished, and this was the oldest; send it again',
            ),
      ),
    );
  }

  /** The least charge bounds the number of bodies. The most lets four in, however large messages may be. */
  hold(fail: Fail, bytes: number): void {
    this.memory.hold(fail, Math.min(Math.max(bytes, this.leastCharge), this.memory.limit / 4));
  }

  release(fail: Fail): void {
    this.memory.release(fail);
  }

  /** Resolves in a later turn of the event loop. Each turn goes to one body, and first to one that is half done. */
  nextTurn(bytes: number, hasHadTurn: boolean): Promise<void> {
    return new Promise((resume, reject) => {
      const fail: Fail = (refusal) => {
        this.waiting = this.waiting.filter((other) => other.fail !== fail);
        reject(refusal);
      };
      this.waiting[hasHadTurn ? 'unshift' : 'push']({ resume, fail });
      this.hold(fail, bytes + PARSED_BYTES);
      this.schedule();
    });
  }

  private schedule(): void {
    if (this.isScheduled) return;
    this.isScheduled = true;
    afterArrivals(() => {
      this.isScheduled = false;
      const next = this.waiting.shift();
      if (!next) return;
      this.release(next.fail);
      next.resume();
      this.schedule();
    });
  }
}

export const commonBodies = new BodyPool(MAX_TOTAL_BODY_BYTES);
/** For requests whose head shows that they are an operator's, so that no stranger can crowd them out. */
export const operatorBodies = new BodyPool(MAX_TOTAL_OPERATOR_BODY_BYTES);

/** Cuts the work on one body into slices: `if (pacer.isDue) await pacer.pause()`. */
export class ParsePacer {
  private until: number;
  private hasHadTurn = false;

  constructor(
    private readonly pool: BodyPool,
    private readonly bytes: number,
  ) {
    this.until = bytes > SLICE_BYTES ? performance.now() + SLICE_MS / 4 : Infinity;
  }

  get isDue(): boolean {
    return this.until < Infinity && performance.now() > this.until;
  }

  async pause(): Promise<void> {
    await this.pool.nextTurn(this.bytes, this.hasHadTurn);
    this.hasHadTurn = true;
    this.until = performance.now() + SLICE_MS;
  }

  async run<Result>(steps: Steps<Result>): Promise<Result> {
    for (let step = steps.next(); ; step = steps.next()) {
      if (step.done) return step.value;
      if (this.isDue) await this.pause();
    }
  }
}
