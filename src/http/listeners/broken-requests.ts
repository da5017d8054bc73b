import type { Duplex } from 'node:stream';
import { Refusal } from '../../base/refusal.js';
import { closings } from '../../base/turn-queue.js';
import { rawRefusal } from '../errors.js';
import type { RequestLog } from '../request-log.js';

/** Closing while the client still sends would reset the link before it has read the answer. */
const CLOSE_AFTER_MS = 1000;

/** Answers HTTP/1 requests that are malformed, too large or late, and closes their connections. */
export class BrokenRequests {
  private readonly answering = new WeakSet<Duplex>();

  constructor(
    private readonly maxHeadBytes: number,
    private readonly requests: RequestLog,
  ) {}

  readonly late = (socket: Duplex): void => this.answer(socket, 408, 'the request did not arrive in time');

  readonly failed = ({ code = '', message }: NodeJS.ErrnoException, socket: Duplex): void => {
    if (code === 'ERR_HTTP_REQUEST_TIMEOUT') {
      this.late(socket);
    } else if (code === 'HPE_HEADER_OVERFLOW') {
      this.answer(socket, 431, `the request's head is larger than ${this.maxHeadBytes} bytes`);
    } else if (code === 'HPE_INVALID_URL') {
      this.answer(socket, 400, 'the address holds a character that must be percent-encoded');
    } else if (code.startsWith('HPE_') && code !== 'HPE_INVALID_EOF_STATE') {
      this.answer(socket, 400, `this is not valid HTTP (${message})`);
    } else if (!this.answering.has(socket)) {
      socket.destroy();
    }
  };

  private answer(socket: Duplex, status: number, cause: string): void {
    if (this.answering.has(socket)) return;
    if (!socket.writable) return void socket.destroy();
    this.answering.add(socket);
    // The socket is the key of its own end, which may wait there too.
    const key = {};
    closings.add(key, () => {
      const refusal = new Refusal(status, cause, status === 431 ? 'too_large' : 'bad_request');
      this.requests.refused(refusal);
      if (socket.writable) socket.end(rawRefusal(refusal));
      setTimeout(() => closings.add(key, () => socket.destroy()), CLOSE_AFTER_MS).unref();
    });
  }
}
