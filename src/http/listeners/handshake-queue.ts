import type { Socket } from 'node:net';
import { afterArrivals } from '../../base/pacing.js';

/** Beyond this, the oldest starts at once, and a larger crowd waits in the kernel's queue. */
const MAX_WAITING = 256;

/** A TLS handshake takes milliseconds, so one starts in each turn of the event loop, after new connections. */
export class HandshakeQueue {
  private readonly waiting: Socket[] = [];

  constructor(private readonly start: (socket: Socket) => void) {}

  /** The socket must be paused. */
  add(socket: Socket): void {
    const length = this.waiting.push(socket);
    if (length === 1) afterArrivals(this.startNext);
    else if (length > MAX_WAITING) this.start(this.waiting.shift() as Socket);
  }

  close(): void {
    for (const socket of this.waiting.splice(0)) socket.destroy();
  }

  private readonly startNext = (): void => {
    const socket = this.waiting.shift();
    if (socket) this.start(socket);
    if (this.waiting.length > 0) afterArrivals(this.startNext);
  };
}
