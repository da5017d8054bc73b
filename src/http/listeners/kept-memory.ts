import type { Duplex } from 'node:stream';
import { SharedLimit } from '../../base/shared-limit.js';
import { MAX_TOTAL_KEPT_BYTES, USUAL_KEPT_BYTES } from '../limits.js';

const total = new SharedLimit<KeptMemory>(MAX_TOTAL_KEPT_BYTES, Infinity, (kept) => {
  kept.release();
  kept.close();
});

/**
 * What one connection or HTTP/2 stream keeps of its requests for as long as its client stays: heads, trailers, and
 * bodies that nobody reads. What is beyond the usual counts towards a total. When that is full, the oldest are closed.
 */
export class KeptMemory {
  private bytes = 0;

  constructor(readonly close: () => void) {}

  static untilClosed(carrier: Duplex, close: () => void): KeptMemory {
    const kept = new KeptMemory(close);
    carrier.once('close', () => kept.release());
    return kept;
  }

  /** A negative number gives memory back. */
  add(bytes: number): void {
    const wasCounted = this.bytes > USUAL_KEPT_BYTES;
    this.bytes += bytes;
    const excess = this.bytes - USUAL_KEPT_BYTES;
    // None counts for more than the total, so that the only large request is never closed.
    if (excess > 0) total.hold(this, Math.min(excess, total.limit));
    else if (wasCounted) total.release(this);
  }

  /** Nothing counts after this. */
  release(): void {
    this.add(-Infinity);
  }
}
