import type { Duplex, Readable } from 'node:stream';
import { SharedLimit } from '../../base/shared-limit.js';
import { MAX_TOTAL_KEPT_BYTES, USUAL_KEPT_BYTES } from '../limits.js';

/** What a chunk of a body costs beside its bytes. A client can make a chunk of each byte. */
const CHUNK_BYTES = 256;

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

/** What the chunks that wait in a request cost, since Node keeps each as it came. */
export class UnreadBody {
  bytes = 0;
  private chunks = 0;

  /** Call this after each chunk has been pushed. Gives the change in `bytes`. */
  count({ readableLength }: Readable, chunk: Buffer): number {
    const before = this.bytes;
    // A reader may have taken some, and nothing says how many.
    this.chunks = readableLength > chunk.length ? this.chunks + 1 : 1;
    this.bytes = readableLength + CHUNK_BYTES * Math.min(this.chunks, readableLength);
    return this.bytes - before;
  }
}

export function fieldBytes(namesAndValues: readonly string[]): number {
  return namesAndValues.reduce((sum, text) => sum + text.length, 0);
}
