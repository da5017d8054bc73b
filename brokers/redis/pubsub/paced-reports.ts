import type { Readable } from 'node:stream';
import { TimeSlice } from '../../time-slice.js';

/**
 * Runs what a connection's reads report, in order, and lets other work in during a burst. The socket is paused
 * meanwhile, so no more waits here than one read held.
 */
export class PacedReports {
  private readonly slice = new TimeSlice();
  private readonly waiting: (() => void)[] = [];

  constructor(private readonly socket: Pick<Readable, 'pause' | 'resume'>) {}

  add(report: () => void): void {
    if (!this.slice.isUsedUp) {
      this.slice.spend(report);
    } else if (this.waiting.push(report) === 1) {
      this.socket.pause();
      setImmediate(this.runWaiting);
    }
  }

  private readonly runWaiting = (): void => {
    this.slice.renew();
    let count = 0;
    while (count < this.waiting.length && !this.slice.isUsedUp)
      this.slice.spend(this.waiting[count++] as () => void);
    this.waiting.splice(0, count);
    if (this.waiting.length > 0) setImmediate(this.runWaiting);
    else this.socket.resume();
  };
}
