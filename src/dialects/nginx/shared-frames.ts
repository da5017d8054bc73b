import type { Bytes } from '../../delivery/encodings/encoding.js';
import { Frame } from '../../delivery/encodings/frame.js';
import type { Entry } from '../../hub/entry.js';

/** Beyond this all are forgotten, and a message that is still being written may be encoded once more. */
const MAX_REMEMBERED = 20_000;

/**
 * Gives polls the same frame for the same message, so that their backlogs hold and count it once. It keeps no frame
 * alive itself, so it can share any that a backlog still holds, however large.
 */
export class SharedFrames {
  private readonly byPosition = new Map<number, WeakRef<Frame>>();

  constructor(private readonly encode: (entry: Entry) => Bytes) {}

  of(entry: Entry): Frame {
    const known = this.byPosition.get(entry.position)?.deref();
    if (known) return known;
    if (this.byPosition.size === MAX_REMEMBERED) this.byPosition.clear();
    const frame = new Frame(this.encode(entry), 1);
    this.byPosition.set(entry.position, new WeakRef(frame));
    return frame;
  }
}
