import type { Http2Session } from 'node:http2';
import { Socket } from 'node:net';

// When thousands of clients leave together, as when a proxy restarts, Node closes them all in one turn of the event
// loop. A socket or a session that is given to a function here closes a little later in such a crowd.

/** Closing a connection takes up to a quarter of a millisecond. */
const ENDS_PER_TURN = 100;

/** Each is still open, so the limits on connections bound this. */
const waiting = new Map<Socket | Http2Session, () => void>();
let endsThisTurn = 0;

export function paceEnd(socket: Socket): void {
  socket.push = pushInTurn;
}

/** Node closes a session when its client sends GOAWAY. */
export function paceClose(session: Http2Session): void {
  const { close } = session;
  session.close = (callback) => {
    if (mustWait()) waiting.set(session, () => session.close(callback));
    else close.call(session, callback);
  };
}

function pushInTurn(this: Socket, chunk: unknown, encoding?: BufferEncoding): boolean {
  if (chunk !== null || !mustWait()) return Socket.prototype.push.call(this, chunk, encoding);
  waiting.set(this, () => {
    // As Node does at the end of a socket's input.
    this.push(null);
    this.read(0);
  });
  return false;
}

function mustWait(): boolean {
  if (endsThisTurn++ === 0) setImmediate(endSome);
  return endsThisTurn > ENDS_PER_TURN;
}

function endSome(): void {
  endsThisTurn = 0;
  for (const [ended, goOn] of waiting) {
    if (endsThisTurn >= ENDS_PER_TURN) return;
    waiting.delete(ended);
    goOn();
  }
}
