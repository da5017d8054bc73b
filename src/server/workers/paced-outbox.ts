import { deserialize, serialize } from 'node:v8';
import type { CallBatch } from './process-calls.js';

/** What a worker may have been sent and not have applied. New connections share the pipe, and wait behind this much. */
const WINDOW_BYTES = 2 * 2 ** 20;
const BYTES_PER_RECEIPT = WINDOW_BYTES / 4;
const PACKET_BYTES = 100;

/** Sends a worker its batches no faster than it applies them, and keeps the rest. */
export class PacedOutbox {
  /** What waits here. The owner must bound it. */
  heldBytes = 0;
  /** Packed, since a message takes several times its size as objects. */
  private readonly held: { packed: Buffer; bytes: number }[] = [];
  private payloadBytes = 0;
  private unconfirmedBytes = 0;
  private bytesSinceReceipt = 0;

  constructor(private readonly transmit: (batch: CallBatch) => void) {}

  /** Counts what a call in the next batch carries. */
  weigh(payloadBytes: number): void {
    this.payloadBytes += payloadBytes;
  }

  send(batch: CallBatch): void {
    if (batch.isUrgent) this.transmit(batch);
    else this.sendInOrder(batch);
  }

  confirm(receipt: number): void {
    this.unconfirmedBytes -= receipt;
    let count = 0;
    for (const { packed, bytes } of this.held) {
      if (this.unconfirmedBytes >= WINDOW_BYTES) break;
      count++;
      this.heldBytes -= packed.length;
      this.sendNow(deserialize(packed), bytes);
    }
    this.held.splice(0, count);
  }

  private sendInOrder(batch: CallBatch): void {
    const bytes = this.payloadBytes + PACKET_BYTES * batch.fanwire.length;
    this.payloadBytes = 0;
    if (this.unconfirmedBytes < WINDOW_BYTES) this.sendNow(batch, bytes);
    else this.hold(serialize(batch), bytes);
  }

  private hold(packed: Buffer, bytes: number): void {
    this.held.push({ packed, bytes });
    this.heldBytes += packed.length;
  }

  private sendNow(batch: CallBatch, bytes: number): void {
    this.unconfirmedBytes += bytes;
    this.bytesSinceReceipt += bytes;
    if (this.bytesSinceReceipt >= BYTES_PER_RECEIPT) {
      batch.receipt = this.bytesSinceReceipt;
      this.bytesSinceReceipt = 0;
    }
    this.transmit(batch);
  }
}
