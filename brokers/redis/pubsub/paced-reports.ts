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
      this.run(report);
    } else if (this.waiting.push(report) === 1) {
      this.socket.pause();
      setImmediate(this.runWaiting);
    }
  }

  private run(report: () => void): void {
    this.slice.count();
    report();
  }

  private readonly runWaiting = (): void => {
    let count = 0;
    while (count < this.waiting.length && !this.slice.isUsedUp) this.run(this.waiting[count++] as () => void);
    this.waiting.splice(0, count);
    if (this.waiting.length > 0) return void setImmediate(this.runWaiting);
    // Other work comes before the next read, and must not use up its slice.
    this.slice.renew();
    this.socket.resume();
  };
}
