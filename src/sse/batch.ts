import type { Bytes } from './encoding.js';

/**
 * Frames that are written together. A batch never changes, and adding the same frame to it again gives the
 * same result, so all subscribers that are owed the same frames share one batch and one buffer.
 */
export class Batch {
  private encoded: Buffer | undefined;
  private added: Batch | undefined;
  private sum: Batch | undefined;

  constructor(
    readonly bytes: Bytes,
    readonly messages = 0,
  ) {}

  get buffer(): Buffer {
    this.encoded ??= Buffer.from(this.bytes, 'latin1');
    return this.encoded;
  }

  plus(frame: Batch): Batch {
    if (frame !== this.added) {
      this.added = frame;
      this.sum = new Batch(this.bytes + frame.bytes, this.messages + frame.messages);
    }
    return this.sum as Batch;
  }

  /** What to queue for a reader that is behind. A small Buffer would keep its whole pool slab alive. */
  from(offset: number): Buffer | Bytes {
    return this.bytes.length < Buffer.poolSize ? this.bytes.slice(offset) : this.buffer.subarray(offset);
  }
}
