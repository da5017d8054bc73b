import { writeSync } from 'node:fs';
import { Socket } from 'node:net';

type Internal = Socket & { _handle?: { fd?: number } | null; encrypted?: boolean };

/**
 * The descriptor of a plain socket, or -1. Writing to it saves a stream's bookkeeping on each write.
 * It is good only until the socket is destroyed, when the number may go to another.
 */
export function descriptorOf(socket: Internal): number {
  return socket.encrypted ? -1 : (socket._handle?.fd ?? -1);
}

/**
 * Makes a socket's `_destroy`, which calls `listener` just before the descriptor is closed. To ask the socket at each
 * write would load it into the processor's cache, which shows in a broadcast.
 */
export function destroyAfter(listener: (socket: Socket) => void): Socket['_destroy'] {
  return function (this: Socket, error, done) {
    listener(this);
    Socket.prototype._destroy.call(this, error, done);
  };
}

/**
 * A string holds one byte a character. A full buffer and a broken socket both count as nothing written: the socket's
 * own write then sees to it.
 */
export function writeAtOnce(fd: number, bytes: string | Buffer): number {
  try {
    return typeof bytes === 'string' ? writeSync(fd, bytes, null, 'latin1') : writeSync(fd, bytes);
  } catch {
    return 0;
  }
}
