import { deserialize, serialize } from 'node:v8';
import type { ReportPace } from '../../../brokers/report-pace.js';
import type { Packet } from './process-calls.js';

/**
 * Takes what the primary sends, in order, and lets other work in during a burst. The primary has no subscribers, so
 * what it passes on in a moment can cost a worker seconds. It bounds what waits here, by asking for receipts.
 */
export class PacedInbox {
  /** Packed again, since a message takes several times its size as objects. */
  private readonly later: Buffer[] = [];
  private isBehind = false;

  constructor(
    private readonly take: (packet: Packet) => void,
    private readonly pace: ReportPace,
  ) {}

  add(packets: Packet[]): void {
    if (this.isBehind) this.later.push(serialize(packets));
    else void this.takeAll(packets);
  }

  private async takeAll(first: Packet[]): Promise<void> {
    this.isBehind = true;
    for (let packets: Packet[] | undefined = first; packets; packets = this.nextBatch()) {
      for (const packet of packets) {
        const pause = this.pace.pause();
        if (pause) await pause;
        this.pace.count();
        this.take(packet);
      }
    }
    this.isBehind = false;
  }

  private nextBatch(): Packet[] | undefined {
    const packed = this.later.shift();
    return packed && deserialize(packed);
  }
}
