import { TurnClock } from '../../base/turn-queue.js';

/** A turn is crowded once its reads have taken this long. A few slow ones are no crowd. */
const LONG_TURN_MS = 40;
const FEW_READS = 8;
const RESUMED_PER_TURN = 256;
/** Of those, so many are not paused again in that turn. Node's order of reading would always favour the same. */
const SURE_PER_TURN = 32;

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
  /** Those that were paused, until they have had a whole turn. Each has a connection, so their limits bound this. */
  private readonly line = new Set<Reader>();
  /** The first in line, which were resumed for this turn and have not been paused again. */
  private resumed: Reader[] = [];
  private isResuming = false;

  constructor(private readonly readers: Readers<Reader>) {}

  noteRead(): void {
    if (this.clock.read() < LONG_TURN_MS || this.clock.count <= FEW_READS) return;
    this.clock.count = 0;
    this.resumed = this.resumed.slice(0, SURE_PER_TURN);
    const sure = new Set(this.resumed);
    for (const reader of this.readers.sending()) {
      if (sure.has(reader)) continue;
      this.readers.pause(reader);
      this.line.add(reader);
    }
    if (!this.isResuming) setImmediate(this.resumeSome);
    this.isResuming = true;
  }

  forget(reader: Reader): void {
    this.line.delete(reader);
  }

  private readonly resumeSome = (): void => {
    for (const reader of this.resumed.splice(0)) this.line.delete(reader);
    for (const reader of this.line) {
      this.readers.resume(reader);
      if (this.resumed.push(reader) === RESUMED_PER_TURN) break;
    }
    this.isResuming = this.line.size > 0;
    if (this.isResuming) setImmediate(this.resumeSome);
  };
}
