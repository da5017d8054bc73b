import type { Readable } from 'node:stream';
import { BodyBuffer } from './body-buffer.js';

/**
 * Gathers a body until somebody reads it. A stream would keep each chunk as it came, and a client can make a chunk of
 * each byte. One of HTTP/2 would also keep a whole read of its connection in memory.
 */
export class UnreadBody {
  private gathered: BodyBuffer | undefined = new BodyBuffer();

  constructor(
    private readonly stream: Readable,
    /** The stream's own. */
    private readonly push: Readable['push'],
    private readonly onGrowth: (bytes: number) => void,
  ) {}

  /** Stands in for the stream's `push`. */
  add(chunk: Buffer | null): boolean {
    if (!chunk) this.handOver();
    const { gathered, stream } = this;
    if (!chunk || !gathered) return this.push.call(stream, chunk);
    const { capacity } = gathered;
    gathered.add(chunk);
    if (gathered.capacity > capacity) this.onGrowth(gathered.capacity - capacity);
    return gathered.length < stream.readableHighWaterMark;
  }

  /** Call this when the stream is read. From then on, chunks go straight to it. */
  handOver(): void {
    const { gathered } = this;
    this.gathered = undefined;
    if (gathered?.length) this.push.call(this.stream, gathered.join());
  }
}
