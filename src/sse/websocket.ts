import type { Duplex } from 'node:stream';
import type { Context } from 'koa';
import { WebSocket, WebSocketServer } from 'ws';
import { Refusal } from '../refusal.js';
import type { Batch } from './batch.js';
import type { Bytes, Encoding } from './encoding.js';
import { takeUpgrade } from './upgrade.js';
import type { Wire, WireOwner } from './wire.js';

/** RFC 6455, 5.2: the first byte of a whole text frame, and an empty ping. */
const TEXT = 0x81;
const PING = '\x89\x00';

/** A client that pings and does not read gets no more answers than this. */
const MAX_PONG_BACKLOG_BYTES = 64 * 1024;

/** Each part of an encoding, which must be valid UTF-8, as one text frame. Its ping becomes the protocol's. */
export function inTextFrames(plain: Encoding): Encoding {
  const unlessEmpty = (part: Bytes): Bytes => part && textFrame(part);
  const { deleted } = plain;
  return {
    opening: unlessEmpty(plain.opening),
    message: (entry, withId) => textFrame(plain.message(entry, withId)),
    gap: (topics, cursor) => unlessEmpty(plain.gap(topics, cursor)),
    cursor: (cursor) => unlessEmpty(plain.cursor(cursor)),
    ping: PING,
    closing: (reason) => unlessEmpty(plain.closing(reason)),
    deleted: deleted && ((channel, text) => textFrame(deleted(channel, text))),
  };
}

function textFrame(payload: Bytes): Bytes {
  const { length } = payload;
  if (length < 126) return String.fromCharCode(TEXT, length) + payload;
  if (length < 2 ** 16) return String.fromCharCode(TEXT, 126, length >> 8, length & 0xff) + payload;
  const head = Buffer.from([TEXT, 127, 0, 0, 0, 0, 0, 0, 0, 0]);
  head.writeUInt32BE(length, 6);
  return head.toString('latin1') + payload;
}

/**
 * `ws` does the handshake, the reading and the closing. What goes out is written to the socket as it is, framed by
 * `inTextFrames`, so that all subscribers share the bytes.
 */
export class WebSocketWire implements Wire {
  owner: WireOwner | undefined;

  /** Gives nothing if the client has left, or if `ws` has refused its handshake. */
  static accept(ctx: Context, maxPayload: number): WebSocketWire | undefined {
    const upgrade = takeUpgrade(ctx.res);
    if (!upgrade) throw new Refusal(400, "a WebSocket needs HTTP/1.1 and Fanwire's own listener");
    ctx.respond = false;
    const { socket, head } = upgrade;
    let wire: WebSocketWire | undefined;
    // With no `verifyClient` the callback runs at once, or never.
    new WebSocketServer({ noServer: true, clientTracking: false, autoPong: false, maxPayload }).handleUpgrade(
      ctx.req,
      socket,
      head,
      (webSocket) => {
        wire = new WebSocketWire(webSocket, socket);
      },
    );
    return wire;
  }

  private constructor(
    readonly webSocket: WebSocket,
    private readonly socket: Duplex,
  ) {
    // After an error `ws` closes by itself, with the code that fits.
    webSocket.on('error', () => {}).on('close', () => this.owner?.closed());
    webSocket.on('ping', (data) => this.backlog < MAX_PONG_BACKLOG_BYTES && webSocket.pong(data));
  }

  get backlog(): number {
    return this.socket.writableLength;
  }

  write(batch: Batch, done?: () => void): void {
    if (this.webSocket.readyState === WebSocket.OPEN) this.socket.write(batch.from(0), 'latin1', done);
  }

  end(): void {
    this.webSocket.close(1000);
  }

  destroy(): void {
    this.webSocket.terminate();
  }
}
