import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { descriptorOf, writeAtOnce } from './descriptors.js';

type Parsed = Socket & { parser?: { incoming: IncomingMessage | null } | null };

/**
 * Sends a whole HTTP/1.1 answer that keeps its connection, and tells the server that the response is finished. That
 * spares the checks of each header and a stream's bookkeeping. Returns false, having done nothing, where it cannot.
 */
export function answerAtOnce(res: ServerResponse, answer: Buffer): boolean {
  const req: IncomingMessage & { _consuming?: boolean } = res.req;
  if (req.httpVersion !== '1.1' || !req.complete || !res.shouldKeepAlive) return false;
  // A response that waits its turn in a pipeline has no socket.
  const socket: Parsed | null = res.socket;
  if (!socket?.writable || socket.writableLength > 0) return false;
  const fd = descriptorOf(socket);
  const written = fd < 0 ? 0 : writeAtOnce(fd, answer);
  if (written === 0) return false;
  if (written < answer.length) socket.write(answer.subarray(written));
  // The server would run the request's stream to its end, only to let go of the request.
  req._consuming = true;
  if (socket.parser?.incoming === req) socket.parser.incoming = null;
  res.finished = true;
  res.emit('prefinish');
  res.emit('finish');
  return true;
}

/** Has Node send its `Keep-Alive` header for a timeout that the server was not given. */
export function announceIdleTimeout(res: ServerResponse & { _keepAliveTimeout?: number }, ms: number): void {
  res._keepAliveTimeout = ms;
}
