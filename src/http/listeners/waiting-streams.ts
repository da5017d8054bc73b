import { constants, type Http2Stream } from 'node:http2';
import { SharedLimit } from '../../base/shared-limit.js';
import { TurnQueue } from '../../base/turn-queue.js';
import { IDLE_TIMEOUT_MS, MAX_TOTAL_WAITING_REQUEST_BYTES, REQUEST_BYTES } from '../limits.js';

/** One read of an HTTP/2 connection can hold a thousand requests. They wait here, to be served over several turns. */
export class WaitingStreams {
  private readonly queue = new TurnQueue<Http2Stream>();
  private readonly memory = new SharedLimit<Http2Stream>(
    MAX_TOTAL_WAITING_REQUEST_BYTES,
    IDLE_TIMEOUT_MS,
    (stream) => {
      this.queue.forget(stream);
      // This code tells the client that nothing was done, and that it may ask again.
      stream.close(constants.NGHTTP2_REFUSED_STREAM);
    },
  );

  add(stream: Http2Stream, headBytes: number, serve: () => void): void {
    this.memory.hold(stream, REQUEST_BYTES + headBytes);
    this.queue.add(stream, () => {
      this.memory.release(stream);
      if (!stream.closed && !stream.destroyed) serve();
    });
  }
}
