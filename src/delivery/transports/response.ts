import type { ServerResponse } from 'node:http';
import type { Http2Stream } from 'node:http2';
import type { Batch } from '../encodings/batch.js';
import type { Transport, TransportOwner } from './transport.js';

/** Shared, since making an error is a third of what closing a stream costs. */
const CUT = new Error('the stream was cut');

/** Writes through Node's public calls. It serves TLS, HTTP/2, polls, and any server that is not our own. */
export class ResponseTransport implements Transport {
  owner: TransportOwner | undefined;

  constructor(private readonly res: ServerResponse) {
    // A response that waits its turn in a pipeline hears nothing of its socket's end.
    const socket = res.req.httpVersionMajor === 1 ? res.req.socket : undefined;
    const closed = (): void => {
      res.off('close', closed);
      socket?.off('close', closed);
      this.owner?.closed();
    };
    res.on('close', closed);
    if (!res.socket) socket?.setMaxListeners(0).on('close', closed);
    // Node does not close a stream that was reset with NO_ERROR while a write was under way.
    streamOf(res)?.once('aborted', () => res.destroy());
  }

  get backlog(): number {
    return this.res.writableLength;
  }

  get isClosed(): boolean {
    return isGone(this.res);
  }

  write(batch: Batch, done?: (error?: Error | null) => void): void {
    if (!this.res.headersSent && batch.bytes === '') this.res.flushHeaders();
    // Left to itself the response holds writes until the next tick, and a burst would look like a backlog.
    this.res.cork();
    this.res.write(batch.buffer, done);
    this.res.uncork();
  }

  end(): void {
    this.res.end();
  }

  destroy(): void {
    cutResponse(this.res);
  }
}

export function cutResponse(res: ServerResponse): void {
  // Without an error, an HTTP/2 client would see a good end. The stream's own `close(code)` is no way to give
  // one: with data held back by flow control, destroying it afterwards makes Node spin for ever.
  res.destroy(streamOf(res) && CUT);
}

/** Whether the client has left, which it may have while it was being let in. */
export function isGone(res: ServerResponse): boolean {
  const stream = streamOf(res);
  return stream ? stream.destroyed || stream.closed : !res.req.socket.writable;
}

function streamOf(res: ServerResponse): Http2Stream | undefined {
  return (res as { stream?: Http2Stream }).stream;
}
