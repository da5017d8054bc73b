import { Batch } from '../encodings/batch.js';
import type { Frame } from '../encodings/frame.js';
import type { Transport } from '../transports/transport.js';
import type { SlowReader, SlowReaders } from './slow-readers.js';

/** The most that is joined for one write, and the same while memory for slow readers is short. */
const PIECE_BYTES = 2 ** 20;
const CROWDED_PIECE_BYTES = 16 * 1024;
/** The same for a transport that writes at once, where what the kernel does not take is joined for nothing. */
const DIRECT_PIECE_BYTES = 128 * 1024;
/** All that such a transport is given to queue: its callback then says when the kernel has room again. */
const WAKING_PIECE_BYTES = 512;

export interface BacklogOwner {
  /** The kernel has taken it all. */
  drained(): void;
  /** It has stalled, or owes too much of the total. */
  cutAsSlow(): void;
}

/**
 * What one subscriber owes. The frames stay shared with other subscribers, and the transport is given a piece at a
 * time, because a socket's own queue would be a copy for each of them.
 */
export class Backlog implements SlowReader {
  owed = 0;
  /** The largest batch that it has held. One is always allowed, so it does not count against the limit. */
  largestBatch = 0;
  private frames: (Frame | undefined)[] = [];
  /** The first frame that the transport has not been given in full, and how much of it the transport has. */
  private next = 0;
  private offset = 0;
  /** The piece that the transport is still writing. */
  private piece: Batch | undefined;
  private isCleared = false;

  constructor(
    private readonly owner: BacklogOwner,
    private readonly transport: Transport,
    private readonly slowReaders: SlowReaders,
  ) {
    slowReaders.touch(this);
  }

  /** Adds the first `count` frames of a list, less the `written` bytes that the kernel has of them. */
  add(list: readonly Frame[], count: number, written: number): void {
    const before = this.owed;
    for (let index = 0; index < count; index++) {
      const frame = list[index] as Frame;
      this.frames.push(frame);
      this.slowReaders.hold(frame);
      this.owed += frame.bytes.length;
    }
    this.largestBatch = Math.max(this.largestBatch, this.owed - before);
    this.owed -= written;
    this.advance(written);
    this.drain();
  }

  cut(): void {
    this.owner.cutAsSlow();
  }

  clear(): void {
    this.isCleared = true;
    this.advance(Number.POSITIVE_INFINITY);
    this.setPiece(undefined);
    this.slowReaders.remove(this);
  }

  private drain(): void {
    while (!this.piece && !this.isCleared) {
      if (this.next < this.frames.length) this.writeNext();
      else {
        this.clear();
        this.owner.drained();
      }
    }
    this.slowReaders.enforceTotal();
  }

  private writeNext(): void {
    const { transport } = this;
    if (!transport.writeAtOnce) {
      this.queue(this.slowReaders.isCrowded ? CROWDED_PIECE_BYTES : PIECE_BYTES);
      return;
    }
    const piece = this.peek(DIRECT_PIECE_BYTES);
    const written = transport.writeAtOnce(piece);
    this.advance(written);
    this.taken(written);
    if (written < piece.bytes.length) this.queue(WAKING_PIECE_BYTES);
  }

  private queue(limit: number): void {
    const piece = this.peek(limit);
    const { length } = piece.bytes;
    this.advance(length);
    this.transport.write(piece, (error) => {
      // Node reports no error for a write that was cancelled by its stream's end.
      if (error || this.piece !== piece || this.transport.isClosed) return;
      this.setPiece(undefined);
      this.taken(length);
      this.drain();
    });
    // A transport that has been destroyed has no backlog either, but then nothing is left to wait for.
    if (this.transport.backlog === 0) this.taken(length);
    else this.setPiece(piece);
  }

  private setPiece(piece: Batch | undefined): void {
    // The transport keeps a copy, or under TLS two.
    this.slowReaders.heldBytes += 2 * ((piece?.bytes.length ?? 0) - (this.piece?.bytes.length ?? 0));
    this.piece = piece;
  }

  private taken(bytes: number): void {
    this.owed -= bytes;
    if (bytes > 0 && !this.isCleared) this.slowReaders.touch(this);
  }

  private peek(limit: number): Batch {
    let bytes = '';
    for (let index = this.next; index < this.frames.length && bytes.length < limit; index++) {
      const start = index === this.next ? this.offset : 0;
      bytes += (this.frames[index] as Frame).bytes.slice(start, start + limit - bytes.length);
    }
    return new Batch(bytes);
  }

  /** Lets go of the frames that the transport has been given in full. */
  private advance(bytes: number): void {
    this.offset += bytes;
    for (let frame = this.frames[this.next]; frame; frame = this.frames[this.next]) {
      if (this.offset < frame.bytes.length) break;
      this.offset -= frame.bytes.length;
      this.slowReaders.release(frame);
      this.frames[this.next++] = undefined;
    }
    if (this.next * 2 > this.frames.length) {
      this.frames = this.frames.slice(this.next);
      this.next = 0;
    }
  }
}
