import type { Entry } from '../hub/entry.js';
import { Batch } from './batch.js';
import type { Encoding } from './encoding.js';

/** Replayed frames kept for the next subscriber that resumes; the lot is dropped when it outgrows this. */
const MAX_REPLAYED_BYTES = 4 * 2 ** 20;
const FRAME_OVERHEAD_BYTES = 200;

/** What a connection asks of a framer. */
export type Frames = Pick<Framer, keyof Framer>;

/** Encodes each frame once for all the subscribers of one encoding. */
export class Framer {
  readonly empty = new Batch('');
  readonly opening: Batch;
  readonly ping: Batch;
  private liveEntry: Entry | undefined;
  private liveFrame: Batch = this.empty;
  private lastCursor: string | undefined;
  private cursorFrame: Batch = this.empty;
  private readonly replayed = new Map<Entry, Batch>();
  private replayedBytes = 0;

  constructor(readonly encoding: Encoding) {
    this.opening = new Batch(encoding.opening);
    this.ping = new Batch(encoding.ping);
  }

  /** All subscribers get one entry before any gets the next, so remembering one is enough. */
  live(entry: Entry): Batch {
    if (entry !== this.liveEntry) {
      this.liveEntry = entry;
      this.liveFrame = this.message(entry, true);
    }
    return this.liveFrame;
  }

  replay(entry: Entry): Batch {
    let frame = this.replayed.get(entry);
    if (frame) return frame;
    if (this.replayedBytes > MAX_REPLAYED_BYTES) {
      this.replayed.clear();
      this.replayedBytes = 0;
    }
    frame = this.message(entry, true);
    this.replayed.set(entry, frame);
    this.replayedBytes += FRAME_OVERHEAD_BYTES + frame.bytes.length + entry.bytes.length;
    return frame;
  }

  earlier(entry: Entry): Batch {
    return this.message(entry, false);
  }

  cursor(cursor: string): Batch {
    if (cursor !== this.lastCursor) {
      this.lastCursor = cursor;
      this.cursorFrame = new Batch(this.encoding.cursor(cursor));
    }
    return this.cursorFrame;
  }

  private message(entry: Entry, withId: boolean): Batch {
    const bytes = this.encoding.message(entry, withId);
    return new Batch(bytes, bytes === '' ? 0 : 1);
  }
}
