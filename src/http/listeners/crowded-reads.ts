import { TimeSlice } from '../../../brokers/time-slice.js';
import { afterArrivals } from '../../base/pacing.js';

/** A turn is crowded once its reads have taken this long. Pausing all is too costly to hurry that for new connections. */
const LONG_TURN_MS = 25;
const RESUMED_PER_TURN = 256;

export interface Crowding {
  /** Fewer reads than this are no crowd, however slow they are. */
  leastReads: number;
  /** Of those that are resumed, so many are not paused again in that turn. Node's order would always favour the same. */
  surePerTurn: number;
}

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
  private readonly slice: TimeSlice;
  /** Those that were paused, until they have had a whole turn. Each has a connection, so their limits bound this. */
  private readonly line = new Set<Reader>();
  /** The first in line, which were resumed for this turn and have not been paused again. */
  private resumed: Reader[] = [];
  private isResuming = false;

  constructor(
    private readonly readers: Readers<Reader>,
    private readonly crowding: Crowding,
  ) {
    this.slice = new TimeSlice({
      ms: LONG_TURN_MS,
      isHurried: false,
      leastTasks: crowding.leastReads,
    });
  }

  noteRead(): void {
    this.slice.count();
    if (!this.slice.isUsedUp) return;
    this.slice.renew();
    this.resumed = this.resumed.slice(0, this.crowding.surePerTurn);
    const sure = new Set(this.resumed);
    for (const reader of this.readers.sending()) {
      if (sure.has(reader)) continue;
      this.readers.pause(reader);
      this.line.add(reader);
    }
    if (!this.isResuming) this.resumeLater();
    this.isResuming = true;
  }

  forget(reader: Reader): void {
    this.line.delete(reader);
  }

  /** The turn in between accepts what has come during a long one, so that it goes first. */
  private resumeLater(): void {
    setImmediate(afterArrivals, this.resumeSome);
  }

  private readonly resumeSome = (): void => {
    for (const reader of this.resumed.splice(0)) this.line.delete(reader);
    for (const reader of this.line) {
      this.readers.resume(reader);
      if (this.resumed.push(reader) === RESUMED_PER_TURN) break;
    }
    this.isResuming = this.line.size > 0;
    if (this.isResuming) this.resumeLater();
  };
}
