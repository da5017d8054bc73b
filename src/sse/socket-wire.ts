import type { ClientRequest, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { descriptorOf, writeAtOnce } from '../internals/descriptors.js';
import { takeSocket } from '../internals/sockets.js';
import { Batch } from './batch.js';
import type { Wire, WireOwner } from './wire.js';

const WIRE = Symbol('wire');
type Wired = Socket & { [WIRE]?: SocketWire };

/** The fast path: a response that ends when its socket does, written straight to the descriptor. */
export class SocketWire implements Wire {
  owner: WireOwner | undefined;
  /** The socket's descriptor, or -1 while writes must queue behind a backlog. */
  private fd: number;

  /** Gives nothing where the socket cannot be had. */
  static take(res: ServerResponse): SocketWire | undefined {
    const socket = takeSocket(res);
    return socket && new SocketWire(socket, headOf(res));
  }

  private constructor(
    private readonly socket: Wired,
    /** Goes out with the first write. */
    private head: string | undefined,
  ) {
    this.fd = descriptorOf(socket);
    // All sockets share these listeners. Reading is how a client's leaving is noticed.
    socket[WIRE] = this;
    socket.on('error', destroy).on('end', destroy).on('close', closed).resume();
  }

  get backlog(): number {
    return this.fd < 0 ? this.socket.writableLength : 0;
  }

  write(frames: Batch, done?: () => void): void {
    const { socket } = this;
    if (socket.destroyed) return;
    const batch = this.head === undefined ? frames : new Batch(this.head + frames.bytes);
    this.head = undefined;
    if (this.fd < 0 && socket.writableLength === 0) this.fd = descriptorOf(socket);
    const written = this.fd < 0 ? 0 : writeAtOnce(this.fd, batch.buffer);
    if (written === batch.bytes.length) {
      done?.();
      return;
    }
    this.fd = -1;
    socket.write(batch.from(written), 'latin1', done);
  }

  end(): void {
    this.socket.destroySoon();
  }

  destroy(): void {
    this.socket.destroy();
  }
}

function headOf(res: ServerResponse): string {
  let head = `HTTP/1.1 200 OK\r\nDate: ${new Date().toUTCString()}\r\nConnection: close\r\n`;
  // Documented for every outgoing message, though the types give it only to requests.
  for (const name of (res as unknown as ClientRequest).getRawHeaderNames()) {
    for (const value of [res.getHeader(name)].flat()) head += `${name}: ${value}\r\n`;
  }
  return `${head}\r\n`;
}

function destroy(this: Socket): void {
  this.destroy();
}

function closed(this: Wired): void {
  this[WIRE]?.owner?.closed();
}
