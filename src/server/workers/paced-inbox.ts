import type { ReportPace } from '../../../brokers/report-pace.js';
import type { CallBatch, Packet } from './process-calls.js';

interface Taker {
  take(packet: Packet): void;
  confirm(receipt: number): void;
}

/**
 * Takes what the primary sends, in order, and lets other work in during a burst. The primary has no subscribers, so
 * what it passes on in a moment can cost a worker seconds. Its `PacedOutbox` bounds what waits here.
 */
export class PacedInbox {
  private readonly batches: CallBatch[] = [];

  constructor(
    private readonly taker: Taker,
    private readonly pace: ReportPace,
  ) {}

  add(batch: CallBatch): void {
    if (batch.isUrgent) for (const packet of batch.fanwire) this.taker.take(packet);
    else if (this.batches.push(batch) === 1) void this.takeAll();
  }

  private async takeAll(): Promise<void> {
    for (let batch = this.batches[0]; batch; batch = this.batches[0]) {
      for (const packet of batch.fanwire) {
        const pause = this.pace.pause();
        if (pause) await pause;
        this.pace.count();
        this.taker.take(packet);
      }
      this.batches.shift();
      if (batch.receipt) this.taker.confirm(batch.receipt);
    }
  }
}
