import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';

interface Parser {
  constructor: { kOnExecute?: number };
  _consumed?: boolean;
  [callback: number]: ((result: number | Error) => void) | undefined;
}
type Parsed = Socket & { parser?: Parser | null; _paused?: boolean };

/**
 * Calls `onRead` after each read that the HTTP server has parsed from a socket. The public way is a `data`
 * listener, which makes Node copy every read into JavaScript, so the parser's own callback is used if allowed.
 * It stops once `isWanted` says no.
 */
export function watchReads(
  socket: Parsed,
  usesInternals: boolean,
  onRead: (bytes: number) => void,
  isWanted: () => boolean,
): void {
  const isOver = (): boolean => hasLeftServer(socket) || !isWanted();
  const parser = usesInternals ? socket.parser : undefined;
  const slot = parser?.constructor.kOnExecute ?? -1;
  const afterParsing = parser?.[slot];
  if (parser?._consumed && typeof afterParsing === 'function') {
    parser[slot] = (result) => {
      afterParsing(result);
      if (typeof result === 'number' && !isOver()) onRead(result);
    };
    // What was read before the server had the socket reaches the parser by another way, in the next tick.
    const { readableLength } = socket;
    if (readableLength > 0) process.nextTick(() => isOver() || onRead(readableLength));
    return;
  }
  socket.on('data', function onData(chunk: Buffer) {
    if (isOver()) socket.off('data', onData);
    else onRead(chunk.length);
  });
}

/** Whether the HTTP server has let go of a socket: it has closed, been upgraded, or been taken for a stream. */
export function hasLeftServer(socket: Parsed): boolean {
  return socket.parser === null;
}

/** Resumes a socket, unless the HTTP server has paused it for a client that does not read. It then resumes it itself. */
export function resumeReading(socket: Parsed): void {
  if (!socket._paused) socket.resume();
}

/** The connection that a TLS server wrapped. Node has no public way to get from one to the other. */
export function rawSocketOf(socket: TLSSocket): Socket {
  return (socket as TLSSocket & { _parent: Socket })._parent;
}
