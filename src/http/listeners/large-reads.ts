import { TimeSlice } from '../../../brokers/time-slice.js';
import { afterArrivals } from '../../base/pacing.js';

/** Node reads 64 KiB at a time, and up to 32 times in a row from a socket that has more. */
const LARGE_READ_BYTES = 32 * 1024;
const BYTES_PER_TURN = 2 ** 20;

/**
 * Bounds how much of large bodies all connections together read in one turn of the event loop. One that has begun
 * within the bytes reads on while there is time, since many buffers that grow by turns fragment the process's memory.
 */
export class LargeReads<Reader> {
  /** While V8 collects garbage, it makes each new buffer wait for a step of that. */
  private readonly slice = new TimeSlice({ ms: 10 });
  private bytes = 0;
  private isRenewing = false;
  private reading: Reader | undefined;
  private resumed: Reader | undefined;
  /** Each has a connection, so their limits bound this. */
  private readonly waiting = new Set<Reader>();

  constructor(private readonly resume: (reader: Reader) => void) {}

  /** Counts a read. If this says so, the reader must pause until it is resumed. */
  mustWait(reader: Reader, bytes: number): boolean {
    if (bytes < LARGE_READ_BYTES) return false;
    this.renewLater();
    this.slice.count();
    this.bytes += bytes;
    if (this.bytes <= BYTES_PER_TURN) this.reading = reader;
    if ((reader === this.reading || reader === this.resumed) && !this.slice.isUsedUp) return false;
    this.waiting.add(reader);
    return true;
  }

  forget(reader: Reader): void {
    this.waiting.delete(reader);
  }

  private renewLater(): void {
    if (!this.isRenewing) afterArrivals(this.renew);
    this.isRenewing = true;
  }

  /** One goes on at a time, so that requests get finished instead of all being half read. */
  private readonly renew = (): void => {
    this.isRenewing = false;
    this.bytes = 0;
    const [first] = this.waiting;
    this.reading = undefined;
    this.resumed = first;
    if (first === undefined) return;
    this.waiting.delete(first);
    this.resume(first);
    this.renewLater();
  };
}
