import type { Counters } from '../../stats/counters.js';
import { type Batcher, NO_FRAMES } from '../encodings/batcher.js';
import { type Checksum, joinChecksums } from '../encodings/checksum.js';
import type { Frame } from '../encodings/frame.js';
import type { Transport } from '../transports/transport.js';
import { Backlog, type BacklogOwner } from './backlog.js';
import type { SlowReaders } from './slow-readers.js';

/** A burst of more frames than this is written in parts, which bounds the list that a subscriber may need. */
const MAX_BATCH_FRAMES = 1024;

/** A batch up to this size goes straight to an idle transport. Like the socket's buffers, it is not counted. */
const UNCOUNTED_BYTES = 4096;

/** What all writers share. */
export interface WriterContext {
  counters: Counters;
  slowReaders: SlowReaders;
  maxBufferBytes: number;
}

export interface WriterOwner {
  /** The kernel has taken what was left of earlier writes. */
  drained(): void;
  end(reason: 'slow'): void;
}

/** Collects the frames that are due to one subscriber, and writes them together. */
export class Writer implements BacklogOwner {
  /** In a gzip stream: of all that has been written. */
  checksum: Checksum | undefined;
  /** The first `count` of these are due. Other subscribers may share the list. */
  private frames = NO_FRAMES;
  private count = 0;
  private bytes = 0;
  private backlog: Backlog | undefined;
  /** While `ending`, the transport is closed as soon as the backlog is gone. */
  private state: 'open' | 'ending' | 'closed' = 'open';

  constructor(
    private readonly context: WriterContext,
    private readonly batcher: Batcher,
    private readonly transport: Transport,
    private readonly owner: WriterOwner,
  ) {}

  /** Whether so much is due that it should be written before more is added. */
  get isFull(): boolean {
    return this.count >= MAX_BATCH_FRAMES || this.bytes > this.context.maxBufferBytes;
  }

  get isBehind(): boolean {
    return this.backlog !== undefined;
  }

  get finishesLater(): boolean {
    return this.transport.finishesLater === true;
  }

  /** Whether writing what is due would leave the reader owing more than it may, its largest batch aside. */
  get isTooFarBehind(): boolean {
    const { backlog, bytes } = this;
    if (!backlog) return false;
    return backlog.owed + bytes - Math.max(backlog.largestBatch, bytes) > this.context.maxBufferBytes;
  }

  add(frame: Frame): void {
    if (this.state !== 'open') return;
    this.frames = this.batcher.append(this.frames, this.count++, frame);
    this.bytes += frame.bytes.length;
  }

  /** Writes what is due, and says how many messages that held. */
  write(): number {
    const { frames, count, bytes, transport } = this;
    if (count === 0) return 0;
    this.forgetDue();
    const batch = this.batcher.join(frames, count);
    const { counters, slowReaders } = this.context;
    counters.deliveries += batch.messages;
    counters.bytesOut += batch.bodyBytes;
    if (batch.checksum) this.checksum = joinChecksums(this.checksum, batch.checksum);

    let written = 0;
    if (!this.backlog) {
      if (transport.writeAtOnce) written = transport.writeAtOnce(batch);
      else if (bytes <= UNCOUNTED_BYTES && transport.backlog === 0 && this.state === 'open') {
        transport.write(batch);
        written = bytes;
      }
      if (written === bytes) return batch.messages;
      this.backlog = new Backlog(this, transport, slowReaders);
    }
    this.backlog.add(frames, count, written);
    return batch.messages;
  }

  /** Writes a last frame, and closes the transport once the reader has taken it all. */
  end(last: Frame): void {
    if (this.state !== 'open') return;
    this.add(last);
    this.state = 'ending';
    this.write();
    if (!this.backlog) this.endTransport();
  }

  /** Closes at once, whatever is still owed. */
  cut(): void {
    this.discard();
    this.transport.destroy();
  }

  /** Lets go of all that has not been written. */
  discard(): void {
    this.forgetDue();
    this.state = 'closed';
    this.backlog?.clear();
    this.backlog = undefined;
  }

  drained(): void {
    this.backlog = undefined;
    this.endTransport();
    this.owner.drained();
  }

  cutAsSlow(): void {
    this.cut();
    this.owner.end('slow');
  }

  private endTransport(): void {
    if (this.state !== 'ending') return;
    this.state = 'closed';
    this.transport.end();
  }

  private forgetDue(): void {
    this.frames = NO_FRAMES;
    this.count = 0;
    this.bytes = 0;
  }
}
