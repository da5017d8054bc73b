import { constants, type Http2Stream } from 'node:http2';
import { SharedLimit } from '../../base/shared-limit.js';
import { TurnQueue } from '../../base/turn-queue.js';
import { IDLE_TIMEOUT_MS, REQUEST_BYTES } from '../limits.js';

/** One read of an HTTP/2 connection can hold a thousand requests. They wait here, to be served over several turns. */
export class WaitingStreams {
  private readonly queue = new TurnQueue<Http2Stream>();
  private readonly memory: SharedLimit<Http2Stream>;

  constructor(mostBytes: number) {
    this.memory = new SharedLimit(mostBytes, IDLE_TIMEOUT_MS, (stream) => {
      this.queue.forget(stream);
      // This code tells the client that nothing was done, and that it may ask again.
      stream.close(constants.NGHTTP2_REFUSED_STREAM);
    });
  }

  /** Says whether it has to wait. */
  add(stream: Http2Stream, headBytes: number, serve: () => void): boolean {
    const isWaiting = this.queue.add(stream, () => {
      this.memory.release(stream);
      if (!stream.closed && !stream.destroyed) serve();
    });
    if (isWaiting) this.memory.hold(stream, REQUEST_BYTES + headBytes);
    return isWaiting;
  }
}
