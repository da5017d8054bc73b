import { TimeSlice } from '../../../brokers/time-slice.js';
import { afterArrivals } from '../../base/pacing.js';

/** A turn is crowded once its reads have taken this long. Pausing all is too costly to hurry that for new connections. */
const LONG_TURN_MS = 25;
const RESUMED_PER_TURN = 256;

export interface Crowding {
  /** Fewer reads than this are no crowd, however slow they are. */
  leastReads: number;
  /** Of those that are resumed, so many are spared in that turn. Node's order would always favour the same. */
  surePerTurn: number;
  /** So many of the newest are spared too, since a health check comes on a new connection. */
  sparedNewest: number;
}

export interface Readers<Reader> {
  /** Those that may be about to send a request, or the rest of one. The newest is last. */
  sending(): Iterable<Reader>;
  pause(reader: Reader): void;
  resume(reader: Reader): void;
}

/**
 * Node reads every connection that has sent something before it ends a turn of the event loop, and thousands can
 * send in the same moment. Nothing says which ones have. So in a crowded turn all are paused, and go on in groups.
 * A few are spared, until they have taken as long again.
 */
export class CrowdedReads<Reader> {
  private readonly slice: TimeSlice;
  /** Those that were paused, until they have had a whole turn. Each has a connection, so their limits bound this. */
  private line = new Set<Reader>();
  /** The first in line, which were resumed for this turn and have not been paused again. */
  private resumed: Reader[] = [];
  /** Only for the rest of a crowded turn. */
  private spared: Set<Reader> | undefined;
  /** Those that were read since the last were resumed. */
  private readonly served = new Set<Reader>();
  private nextGroupSize = RESUMED_PER_TURN;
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

  /** Call this before work that costs as much as so many reads. */
  expectWork(reads: number): void {
    this.slice.count(reads);
  }

  noteRead(reader: Reader): void {
    this.slice.count();
    if (this.isResuming) this.served.add(reader);
    if (!this.slice.isUsedUp) return;
    this.slice.renew();
    if (this.spared) this.pauseSpared(this.spared);
    else this.pauseMost();
    if (!this.isResuming) this.resumeLater();
    this.isResuming = true;
  }

  forget(reader: Reader): void {
    this.line.delete(reader);
  }

  private pauseMost(): void {
    const { surePerTurn, sparedNewest } = this.crowding;
    const sending = [...this.readers.sending()];
    this.resumed = this.resumed.slice(0, surePerTurn);
    this.spared = new Set([...this.resumed, ...sending.slice(Math.max(sending.length - sparedNewest, 0))]);
    setImmediate(() => (this.spared = undefined));
    for (const reader of sending) {
      if (this.spared.has(reader)) continue;
      this.readers.pause(reader);
      this.line.add(reader);
    }
  }

  /** Those that were read go last. The others go on next, and alone, or they might never have a whole turn. */
  private pauseSpared(spared: Set<Reader>): void {
    const paused = [...this.readers.sending()].filter((reader) => spared.has(reader));
    for (const reader of paused) this.readers.pause(reader);
    for (const reader of paused) this.line.delete(reader);
    const unread = paused.filter((reader) => !this.served.has(reader));
    this.line = new Set([...unread, ...this.line, ...paused]);
    this.nextGroupSize = unread.length || RESUMED_PER_TURN;
    this.resumed = [];
    spared.clear();
  }

  /** The turn in between accepts what has come during a long one, so that it goes first. */
  private resumeLater(): void {
    setImmediate(afterArrivals, this.resumeSome);
  }

  private readonly resumeSome = (): void => {
    this.served.clear();
    for (const reader of this.resumed.splice(0)) this.line.delete(reader);
    for (const reader of this.line) {
      this.readers.resume(reader);
      if (this.resumed.push(reader) === this.nextGroupSize) break;
    }
    this.nextGroupSize = RESUMED_PER_TURN;
    this.isResuming = this.line.size > 0;
    if (this.isResuming) this.resumeLater();
  };
}
