import type { Readable } from 'node:stream';
import type { ReportPace } from '../../report-pace.js';

/**
 * Runs what a connection's reads report, in order, and lets other work in during a burst. The socket is paused
 * meanwhile, so no more waits here than one read held.
 */
export class PacedReports {
  private readonly waiting: (() => void)[] = [];

  constructor(
    private readonly socket: Pick<Readable, 'pause' | 'resume' | 'destroy'>,
    private readonly pace: ReportPace,
  ) {}

  add(report: () => void): void {
    if (this.waiting.length > 0) return void this.waiting.push(report);
    const pause = this.pace.pause();
    if (pause) {
      this.waiting.push(report);
      // The rest is then lost, and the end of the link announces that.
      this.runAfter(pause).catch((error) => this.socket.destroy(error));
    } else {
      this.pace.count();
      report();
    }
  }

  private async runAfter(firstPause: Promise<void>): Promise<void> {
    this.socket.pause();
    await firstPause;
    for (const report of this.waiting) {
      const pause = this.pace.pause();
      if (pause) await pause;
      this.pace.count();
      report();
    }
    this.waiting.length = 0;
    // Other work comes before the next read, and must not use up its slice.
    this.pace.renew();
    this.socket.resume();
  }
}
