import { writeSync } from 'node:fs';
import type { Socket } from 'node:net';

type Internal = Socket & { _handle?: { fd?: number } | null; encrypted?: boolean };

/**
 * The descriptor of a plain socket, or -1. Writing to it saves a stream's bookkeeping on each write.
 * It is good only until the socket is destroyed, when the number may go to another.
 */
export function descriptorOf(socket: Internal): number {
  return socket.encrypted ? -1 : (socket._handle?.fd ?? -1);
}

/** Whether a socket's descriptor is still its own. The public `destroyed` reads two more objects, which shows in a broadcast. */
export function hasDescriptor(socket: Internal): boolean {
  return socket._handle !== null;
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
