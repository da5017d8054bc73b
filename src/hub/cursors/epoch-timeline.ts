import { randomBytes } from 'node:crypto';
import type { Location, Timeline } from './timeline.js';

export interface SavedEpoch {
  epoch: string;
  position: number;
}

const LAST_DIGITS = Array.from({ length: 1000 }, (_, number) => String(number).padStart(3, '0'));

/** The order is this node's own. A cursor is `<epoch>-<position>`, and no other run has the epoch. */
export class EpochTimeline implements Timeline {
  readonly floor = 0;
  position: number;
  cursor: string;
  private readonly epoch: string;
  private readonly prefix: string;
  /** The present cursor but for its last three digits. V8 keeps a cursor as two parts, and this way both are shared. */
  private start = '';

  constructor(saved?: SavedEpoch) {
    this.epoch = saved?.epoch ?? randomBytes(6).toString('hex');
    this.prefix = `${this.epoch}-`;
    this.position = saved?.position ?? 0;
    this.cursor = this.cursorAt(this.position);
  }

  advance(): void {
    const low = ++this.position % LAST_DIGITS.length;
    if (low === 0) this.start = this.cursorAt(this.position / LAST_DIGITS.length);
    this.cursor = this.start ? this.start + LAST_DIGITS[low] : this.cursorAt(this.position);
  }

  locate(cursor: string): Location {
    const position = Number(cursor.slice(this.prefix.length));
    if (!Number.isInteger(position) || position < 0 || this.cursorAt(position) !== cursor) return 'foreign';
    // Another worker of this node may be a step ahead.
    return position <= this.position ? position : 'unseen';
  }

  save(): SavedEpoch {
    return { epoch: this.epoch, position: this.position };
  }

  private cursorAt(position: number): string {
    return this.prefix + position;
  }
}
