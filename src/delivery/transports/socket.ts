import type { ClientRequest, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { descriptorOf, destroyAfter, writeAtOnce } from '../../base/internals/descriptors.js';
import { takeSocket } from '../../base/internals/sockets.js';
import type { Batch } from '../encodings/batch.js';
import type { Bytes } from '../encodings/encoding.js';
import type { Transport, TransportOwner } from './transport.js';

const TRANSPORT = Symbol('transport');
type OwnedSocket = Socket & { [TRANSPORT]?: SocketTransport };

/** A subscriber has nothing to send. Dropping much would take the event loop, where no limit on reading holds it. */
const MAX_READS_PER_SECOND = 16;
const recentReads = new WeakMap<Socket, { since: number; count: number }>();

/** The fast path: takes a response's socket from the HTTP server, if it can. The caller writes the head. */
export function takeTransport(res: ServerResponse): Transport | undefined {
  const socket = takeSocket(res);
  return socket && (descriptorOf(socket) < 0 ? new SocketTransport(socket) : new DescriptorTransport(socket));
}

/** A socket with no request or response beside it. It serves TLS. */
class SocketTransport implements Transport {
  owner: TransportOwner | undefined;

  constructor(protected readonly socket: OwnedSocket) {
    // All sockets share these listeners. Reading is how a client's leaving is noticed.
    socket[TRANSPORT] = this;
    socket.on('error', destroy).on('end', destroy).on('close', closed).on('data', discard).resume();
  }

  get isClosed(): boolean {
    return this.socket.destroyed;
  }

  get finishesLater(): boolean {
    return true;
  }

  get backlog(): number {
    return this.socket.writableLength;
  }

  write(batch: Batch, done?: (error?: Error | null) => void): void {
    this.socket.write(batch.buffer, done);
  }

  end(): void {
    this.socket.destroySoon();
  }

  destroy(): void {
    this.socket.destroy();
  }
}

/** A plain socket, which is written straight through its descriptor. */
class DescriptorTransport extends SocketTransport {
  /** The descriptor of a destroyed socket may be another client's at once. */
  private static readonly destroy = destroyAfter((socket: OwnedSocket) => {
    (socket[TRANSPORT] as DescriptorTransport).fd = -1;
  });
  private fd = descriptorOf(this.socket);

  constructor(socket: Socket) {
    super(socket);
    socket._destroy = DescriptorTransport.destroy;
  }

  override get finishesLater(): boolean {
    return false;
  }

  writeAtOnce(batch: Batch): number {
    return this.fd < 0 ? batch.bytes.length : writeAtOnce(this.fd, batch.cheapest);
  }

  /** As a string, since a small Buffer would keep its whole pool slab alive while the reader stalls. */
  override write(batch: Batch, done?: (error?: Error | null) => void): void {
    this.socket.write(batch.bytes, 'latin1', done);
  }
}

/** The head of a stream whose socket is closed at its end. */
export function headOf(res: ServerResponse, isChunked: boolean): Bytes {
  let head = `HTTP/1.1 200 OK\r\nDate: ${new Date().toUTCString()}\r\nConnection: close\r\n`;
  if (isChunked) head += 'Transfer-Encoding: chunked\r\n';
  // Documented for every outgoing message, though the types give it only to requests.
  for (const name of (res as unknown as ClientRequest).getRawHeaderNames()) {
    const given = res.getHeader(name);
    for (const value of Array.isArray(given) ? given : [given]) head += `${name}: ${value}\r\n`;
  }
  return `${head}\r\n`;
}

export function destroy(this: Socket): void {
  this.destroy();
}

function discard(this: Socket): void {
  const now = performance.now();
  const reads = recentReads.get(this);
  if (!reads || now - reads.since > 1000) recentReads.set(this, { since: now, count: 1 });
  else if (++reads.count > MAX_READS_PER_SECOND) this.destroy();
}

function closed(this: OwnedSocket): void {
  this[TRANSPORT]?.owner?.closed();
}
