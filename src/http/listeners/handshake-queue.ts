import type { Socket } from 'node:net';
import { afterArrivals } from '../../base/pacing.js';

const STARTS_PER_TURN = 3;
/** Beyond this, each new connection starts the oldest handshake, so that a larger crowd waits in the kernel's queue. */
const LONG_QUEUE = 128;

/**
 * Answering a client's first TLS message takes milliseconds, so only a few are answered in a turn of the event loop.
 * Reading that message first also saves memory: Node sizes the connection's input buffer by it, and not at 64 KiB.
 */
export class HandshakeQueue {
  /** Those that have sent something, oldest first. The limit on handshakes bounds this. */
  private readonly waiting = new Set<Socket>();
  private isScheduled = false;

  constructor(private readonly start: (socket: Socket) => void) {}

  add(socket: Socket): void {
    if (this.waiting.size > LONG_QUEUE) this.startOldest(1);
    socket.on('error', ignore).once('readable', () => {
      if (socket.readableLength === 0) return void socket.destroy();
      this.waiting.add(socket);
      this.schedule();
    });
  }

  forget(socket: Socket): void {
    this.waiting.delete(socket);
  }

  private schedule(): void {
    if (this.isScheduled || this.waiting.size === 0) return;
    this.isScheduled = true;
    afterArrivals(() => {
      this.isScheduled = false;
      this.startOldest(STARTS_PER_TURN);
      this.schedule();
    });
  }

  private startOldest(count: number): void {
    let started = 0;
    for (const socket of this.waiting) {
      if (started++ === count) return;
      this.waiting.delete(socket);
      if (!socket.destroyed) this.start(socket);
    }
  }
}

function ignore(): void {}
