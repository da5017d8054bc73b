import { constants, type Http2Stream } from 'node:http2';
import { SharedLimit } from '../../base/shared-limit.js';
import { TurnQueue } from '../../base/turn-queue.js';
import { IDLE_TIMEOUT_MS, MAX_TOTAL_WAITING_REQUEST_BYTES, REQUEST_BYTES } from '../limits.js';

/** One read of an HTTP/2 connection can hold a thousand requests. They wait here, to be served over several turns. */
export class WaitingStreams {
  private readonly subscribers = new TurnQueue<Http2Stream>();
  /** Probes and publishers have a line of their own, so that they pass a crowd of subscribers. */
  private readonly others = new TurnQueue<Http2Stream>();
  private readonly memory = new SharedLimit<Http2Stream>(
    MAX_TOTAL_WAITING_REQUEST_BYTES,
    IDLE_TIMEOUT_MS,
    (stream) => {
      this.subscribers.forget(stream);
      this.others.forget(stream);
      // This code tells the client that nothing was done, and that it may ask again.
      stream.close(constants.NGHTTP2_REFUSED_STREAM);
    },
  );

  add(stream: Http2Stream, headBytes: number, serve: () => void, canWait: boolean): void {
    const line = canWait ? this.subscribers : this.others;
    const isWaiting = line.add(stream, () => {
      this.memory.release(stream);
      if (!stream.closed && !stream.destroyed) serve();
    });
    if (isWaiting) this.memory.hold(stream, REQUEST_BYTES + headBytes);
  }
}
