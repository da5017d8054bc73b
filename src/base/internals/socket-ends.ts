import { Socket } from 'node:net';

/** Closing a connection takes up to a tenth of a millisecond. */
const ENDS_PER_TURN = 100;

/** Each is still open, so the limits on connections bound this. */
const waiting = new Set<Socket>();
let endsThisTurn = 0;

/**
 * When thousands of clients leave together, as when a proxy restarts, Node closes them all in one turn of the event
 * loop. A socket that is given to this function learns of its client's end a little later in such a crowd.
 */
export function paceEnd(socket: Socket): void {
  socket.push = pushInTurn;
}

function pushInTurn(this: Socket, chunk: unknown, encoding?: BufferEncoding): boolean {
  if (chunk === null) {
    if (endsThisTurn++ === 0) setImmediate(endSome);
    if (endsThisTurn > ENDS_PER_TURN) {
      waiting.add(this);
      return false;
    }
  }
  return Socket.prototype.push.call(this, chunk, encoding);
}

function endSome(): void {
  endsThisTurn = 0;
  for (const socket of waiting) {
    if (endsThisTurn === ENDS_PER_TURN) return;
    waiting.delete(socket);
    // As Node does at the end of a socket's input.
    socket.push(null);
    socket.read(0);
  }
}
