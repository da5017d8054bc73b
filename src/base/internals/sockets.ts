import type { EventEmitter } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { freeParser } from './parsers.js';

interface Parser {
  incoming: IncomingMessage | null;
}
/** A request, or a response. */
type Message = EventEmitter & { req?: IncomingMessage; socket: Socket | null };
type Internal = Socket & {
  parser?: Parser | null;
  _handle?: { reading?: boolean; readStart(): void } | null;
};

/** The events on which the HTTP server and Koa listen to a socket. */
const HTTP_EVENTS = ['data', 'end', 'error', 'close', 'drain', 'timeout', 'pause', 'resume'];

/**
 * Takes a socket from the HTTP server, as an upgrade does, so that the parser, the request and the response
 * can be freed: they are most of what an idle subscriber would cost. Gives nothing where that is not safe.
 * Call it only once the self-test has passed.
 */
export function takeSocket(res: ServerResponse): Socket | undefined {
  const { req } = res;
  if (req.httpVersionMajor !== 1) return undefined;
  const socket: Internal = req.socket;
  // With a body or another request on its way, the parser may be running.
  const isAtRest = req.complete && socket.parser?.incoming === req && res.socket === socket;
  if (!isAtRest || res.headersSent) return undefined;
  res.detachSocket(socket);
  for (const event of HTTP_EVENTS) socket.removeAllListeners(event);
  freeParser(socket.parser as Parser, req, socket);
  if (socket.parser) throw new Error('the HTTP server did not let go of a socket');
  // The server may have paused it, and only a listener that is now gone would start it again.
  if (socket._handle && !socket._handle.reading) {
    socket._handle.reading = true;
    socket._handle.readStart();
  }
  for (const message of [req, res] as Message[]) {
    if (message.listenerCount('close') > 0) closeWithSocket(message);
    else message.on('newListener', closeWhenWatched);
  }
  return socket.setTimeout(0);
}

/** An application may watch for a stream's end on the request or the response. Only then is that kept in memory. */
function closeWhenWatched(this: Message, event: string): void {
  if (event === 'close') closeWithSocket(this.off('newListener', closeWhenWatched));
}

function closeWithSocket(message: Message): void {
  const socket = (message.req ?? message).socket as Socket;
  socket.once('close', () => message.emit('close'));
}
