import type { Http2Session } from 'node:http2';
import { Socket } from 'node:net';
import { closings } from '../turn-queue.js';

// When thousands of clients leave together, as when a proxy restarts, Node closes them all in one turn of the event
// loop. A socket or a session that is given to a function here closes a little later in such a crowd.

const COUNT_STREAMS = Symbol('countStreams');
type PacedSocket = Socket & { [COUNT_STREAMS]?: () => number };

export function paceEnd(socket: Socket): void {
  socket.push = pushInTurn;
  socket.destroy = destroyInTurn;
}

/** Node closes a session when its client sends GOAWAY. Its streams all close with its socket. */
export function paceClose(session: Http2Session, countStreams: () => number): void {
  const { close } = session;
  session.close = (callback) => closings.add(session, () => close.call(session, callback));
  (session.socket as PacedSocket)[COUNT_STREAMS] = countStreams;
}

function pushInTurn(this: Socket, chunk: unknown, encoding?: BufferEncoding): boolean {
  if (chunk !== null) return Socket.prototype.push.call(this, chunk, encoding);
  closeInTurn(this, () => {
    // As Node does at the end of a socket's input.
    Socket.prototype.push.call(this, null);
    this.read(0);
  });
  return false;
}

/** A failed read is how a reset arrives. All other callers count on the socket being destroyed at once. */
function destroyInTurn(this: Socket, error?: NodeJS.ErrnoException, ...rest: unknown[]): Socket {
  const destroy = (): void => Reflect.apply(Socket.prototype.destroy, this, [error, ...rest]);
  if (error?.syscall === 'read') closeInTurn(this, destroy);
  else destroy();
  return this;
}

function closeInTurn(socket: PacedSocket, close: () => void): void {
  closings.add(socket, close, 1 + (socket[COUNT_STREAMS]?.() ?? 0));
}
