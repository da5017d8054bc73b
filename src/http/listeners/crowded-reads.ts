import { TurnClock } from '../../base/turn-queue.js';

/** A turn is crowded once its reads have taken this long. A few slow ones are no crowd. */
const LONG_TURN_MS = 40;
const FEW_READS = 8;
const RESUMED_PER_TURN = 128;

export interface Readers<Reader> {
  /** Those that may be about to send a request, or the rest of one. */
  sending(): Iterable<Reader>;
  pause(reader: Reader): void;
  resume(reader: Reader): void;
}

/**
 * Node reads every connection that has sent something before it ends a turn of the event loop, and thousands can
 * send in the same moment. Nothing says which ones have. So in a crowded turn all are paused, and go on in groups.
 */
export class CrowdedReads<Reader> {
  private readonly clock = new TurnClock();
  /** Each has a connection, so their limits bound this. */
  private readonly paused = new Set<Reader>();
  private isResuming = false;

  constructor(private readonly readers: Readers<Reader>) {}

  noteRead(): void {
    if (this.clock.read() < LONG_TURN_MS || this.clock.count <= FEW_READS) return;
    for (const reader of this.readers.sending()) {
      this.readers.pause(reader);
      this.paused.add(reader);
    }
    this.clock.count = 0;
    if (!this.isResuming) setImmediate(this.resumeSome);
    this.isResuming = true;
  }

  forget(reader: Reader): void {
    this.paused.delete(reader);
  }

  private readonly resumeSome = (): void => {
    let count = 0;
    for (const reader of this.paused) {
      if (count++ === RESUMED_PER_TURN) break;
      this.paused.delete(reader);
      this.readers.resume(reader);
    }
    this.isResuming = this.paused.size > 0;
    if (this.isResuming) setImmediate(this.resumeSome);
  };
}
