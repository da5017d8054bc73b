// Every use of Node's internals is here. Each is checked before use, and has a fallback in public calls.
import { readSync, writeSync } from 'node:fs';
import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import { createRequire } from 'node:module';
import type { Server as NetServer, Socket } from 'node:net';
import { setFlagsFromString } from 'node:v8';

interface Parser {
  incoming: IncomingMessage | null;
}
type FreeParser = (parser: Parser, req: IncomingMessage, socket: Socket) => void;
type Internal = Socket & {
  server?: Server;
  parser?: Parser | null;
  _handle?: { fd?: number } | null;
  encrypted?: boolean;
};

/** The events on which the HTTP server and Koa listen to a socket. */
const HTTP_EVENTS = ['data', 'end', 'error', 'close', 'drain', 'timeout', 'pause', 'resume'];

/** The releases that the tests have run on. */
const KNOWN_MAJORS = { first: 20, last: 24 };

let freeParser: FreeParser | undefined;

function isKnownNode(): boolean {
  const major = Number.parseInt(process.versions.node, 10);
  return major >= KNOWN_MAJORS.first && major <= KNOWN_MAJORS.last;
}

const HEAP_FLAGS = [
  // Subscribers live long, which V8 takes as a reason to grow the young generation by what 10,000 of them need.
  '--semi-space-growth-factor=1',
  // By default the old generation may reach four times what is alive before it is collected.
  '--heap-growing-percent=50',
];

/** Only for a process that is Fanwire's own, before its heap has grown. A user's own sizing wins. */
export function keepHeapSmall(): void {
  const isSetByUser = /semi[-_]space/.test([...process.execArgv, process.env.NODE_OPTIONS].join());
  if (isKnownNode() && !isSetByUser) for (const flag of HEAP_FLAGS) setFlagsFromString(flag);
}

/** Whether sockets can be taken from the HTTP server on this Node. Windows has no descriptors for them. */
export function hasFastPath(): boolean {
  if (process.platform === 'win32' || !isKnownNode()) return false;
  try {
    freeParser ??= createRequire(import.meta.url)('_http_common').freeParser;
  } catch {
    return false;
  }
  return typeof freeParser === 'function';
}

/**
 * The descriptor of a plain socket, or -1. Writing to it saves a stream's bookkeeping on each write.
 * It is good only until the socket is destroyed, when the number may go to another.
 */
export function descriptorOf(socket: Internal): number {
  return socket.encrypted ? -1 : (socket._handle?.fd ?? -1);
}

/** A full buffer and a broken socket both count as nothing written: the socket's own write then sees to it. */
export function writeAtOnce(fd: number, buffer: Buffer): number {
  try {
    return writeSync(fd, buffer);
  } catch {
    return 0;
  }
}

/** Writes to an open socket that has no backlog. Says whether the kernel took it all; the rest is queued. */
export function writeNow(socket: Socket, buffer: Buffer): boolean {
  const written = writeAtOnce(descriptorOf(socket), buffer);
  if (written < buffer.length) socket.write(buffer.subarray(written));
  return written === buffer.length;
}

/**
 * Takes a socket from the HTTP server, as an upgrade does, so that the parser, the request and the response
 * can be freed: they are most of what an idle subscriber would cost. Gives nothing where that is not safe.
 */
export function takeSocket(res: ServerResponse): Socket | undefined {
  const { req } = res;
  if (!freeParser || req.httpVersionMajor !== 1) return undefined;
  const socket: Internal = req.socket;
  // With a body or another request on its way, the parser may be running.
  const isAtRest = req.complete && socket.parser?.incoming === req && res.socket === socket;
  if (!isAtRest || res.headersSent || descriptorOf(socket) < 0) return undefined;
  res.detachSocket(socket);
  for (const event of HTTP_EVENTS) socket.removeAllListeners(event);
  freeParser(socket.parser as Parser, req, socket);
  return socket.setTimeout(0);
}

/** Gives a socket that was taken back to its HTTP server, which then reads `unread` first. */
export function returnSocket(socket: Internal, unread: Buffer | undefined): void {
  socket.pause().setTimeout(0);
  for (const event of HTTP_EVENTS) socket.removeAllListeners(event);
  if (unread) socket.unshift(unread);
  socket.server?.emit('connection', socket);
  socket.resume();
}

interface Handle {
  fd: number;
  close(): void;
}
interface ServerHandle {
  onconnection?(error: number, handle?: Handle): void;
}

const PEEKED = Buffer.allocUnsafeSlow(2048);
const peekedLengths = new WeakMap<Socket, number>();

/** A connection that has been accepted and has no `Socket` yet, which is most of what accepting costs. */
export class Arrival {
  private unread = '';

  constructor(
    private readonly handle: Handle,
    private readonly makeSocket: (handle: Handle, unread: string) => void,
  ) {}

  /** Reads what has come so far, a character a byte. It is handed on with the socket. */
  peek(): string {
    try {
      this.unread += PEEKED.toString('latin1', 0, readSync(this.handle.fd, PEEKED));
    } catch {
      // Nothing yet, or a fault that the socket will meet again.
    }
    return this.unread;
  }

  open(): void {
    this.makeSocket(this.handle, this.unread);
  }

  close(): void {
    this.handle.close();
  }
}

/** Gives a listening server's connections to `take`, and to `accept` once they are opened. */
export function interceptArrivals(
  server: NetServer,
  take: (arrival: Arrival) => void,
  accept: (socket: Socket, unread: string) => void,
): void {
  const listening = (server as { _handle?: ServerHandle })._handle;
  const onconnection = listening?.onconnection;
  if (!listening || typeof onconnection !== 'function') return;
  let opening = '';
  server.removeAllListeners('connection').on('connection', (socket) => accept(socket, opening));
  const makeSocket = (handle: Handle, unread: string): void => {
    opening = unread;
    onconnection.call(listening, 0, handle);
  };
  listening.onconnection = (error, handle) =>
    handle ? take(new Arrival(handle, makeSocket)) : onconnection.call(listening, error);
}

/** Puts back what `peek` took. */
export function restorePeeked(socket: Socket, unread: string): void {
  socket.unshift(Buffer.from(unread, 'latin1'));
  if (unread.startsWith('POST')) peekedLengths.set(socket, unread.length);
}

/** All that a publisher has sent on this connection. */
export function bytesReceived(socket: Socket): number {
  return socket.bytesRead + (peekedLengths.get(socket) ?? 0);
}
