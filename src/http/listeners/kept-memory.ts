import type { IncomingMessage } from 'node:http';
import type { Duplex } from 'node:stream';
import { ThrottledLog } from '../../../brokers/throttled-log.js';
import { SharedLimit } from '../../base/shared-limit.js';
import { maxTotalKeptBytes, USUAL_KEPT_BYTES } from '../limits.js';
import type { ListenerParts } from '../server-parts.js';

/** Without an error, an HTTP/2 client would see a good end. */
const CROWDED_OUT = new Error('too many requests are large, and this was the oldest');

export type KeptTotal = SharedLimit<KeptMemory>;

export function createKeptTotal({ options, log }: ListenerParts): KeptTotal {
  const throttled = new ThrottledLog(log);
  const limit = maxTotalKeptBytes(options.maxTotalBufferBytes);
  return new SharedLimit(limit, Infinity, (kept) => {
    kept.release();
    if (!kept.close()) return;
    throttled.warn(
      { limit },
      'clients with very large requests filled their total, and the oldest was closed; if they are yours, raise --max-total-buffer-bytes',
    );
  });
}

/**
 * What one connection or HTTP/2 stream keeps of its requests for as long as its client stays: heads, trailers, and
 * bodies that nobody reads. What is beyond the usual counts towards a total. When that is full, the oldest are closed.
 */
export class KeptMemory {
  private bytes = 0;

  constructor(
    private readonly total: KeptTotal,
    protected readonly carrier: Duplex,
  ) {}

  static untilClosed(total: KeptTotal, carrier: Duplex): KeptMemory {
    const kept = new KeptMemory(total, carrier);
    carrier.once('close', () => kept.release());
    return kept;
  }

  /** Says whether there was anything to close. */
  close(): boolean {
    this.carrier.destroy(CROWDED_OUT);
    return true;
  }

  /** Makes it the last to be closed. */
  renew(): void {
    if (this.bytes <= USUAL_KEPT_BYTES) return;
    this.total.pause(this);
    this.add(0);
  }

  /** A negative number gives memory back. */
  add(bytes: number): void {
    const { total } = this;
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

/** Call this when the client has gone. A handler that still waits would keep them, and nothing counts them any more. */
export function dropTrailers(req: IncomingMessage): void {
  if (req.rawTrailers.length === 0) return;
  req.rawTrailers.fill('');
  for (const name of Object.keys(req.trailers)) delete req.trailers[name];
}
