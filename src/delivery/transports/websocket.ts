import type { Socket } from 'node:net';
import type { Context } from 'koa';
import { WebSocket, WebSocketServer } from 'ws';
import { Refusal } from '../../base/refusal.js';
import { SharedLimit } from '../../base/shared-limit.js';
import type { Batch } from '../encodings/batch.js';
import type { Bytes, Encoding } from '../encodings/encoding.js';
import type { Transport, TransportOwner } from './transport.js';
import { takeUpgrade } from './websocket-upgrade.js';

/** RFC 6455, 5.2: the first byte of a whole text frame, and an empty ping. */
const TEXT = 0x81;
const PING = '\x89\x00';

/** RFC 6455, 7.4.1: the close codes of a refusal, and of a message that is too large. */
const POLICY_VIOLATION = 1008;
const TOO_LARGE = 1009;
/** How long a client has to read why it is closed. It may hold no place under the connection limits. */
const REFUSAL_MS = 2000;

/** `ws` keeps a message as the pieces that it came in, and each piece costs more than its bytes. */
const MAX_PIECES = 16 * 1024;
const PIECE_BYTES = 256;
/** The most that `ws` reads beyond the end of the message that it is handing over. */
const READ_AHEAD_BYTES = 128 * 1024;

/** A client that pings and does not read gets no more answers than this. */
const MAX_PONG_BACKLOG_BYTES = 64 * 1024;

/** What all WebSockets of a process may hold together of messages that have not wholly arrived. */
const unfinished = new SharedLimit<WebSocketTransport>(64 * 2 ** 20, Infinity, (sender) => sender.destroy());

/** The part of `ws` that reads frames, which is not public. */
interface Receiver {
  _fragments?: unknown[];
  _buffers?: unknown[];
}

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
    needsNotes: plain.needsNotes,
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

/** Closes as the push stream module does: with a code only for a refusal, and without waiting on a faulty client. */
class QuietlyClosingWebSocket extends WebSocket {
  socket: Socket | undefined;

  /** `ws` calls this too, to answer a close frame or a bad one. */
  override close(code?: number, reason?: string | Buffer): void {
    if (this.readyState !== WebSocket.OPEN) {
      super.close();
    } else if (code === TOO_LARGE || (code === POLICY_VIOLATION && typeof reason === 'string')) {
      super.close(code, reason);
      setTimeout(() => this.terminate(), REFUSAL_MS).unref();
    } else {
      super.close();
      this.socket?.destroySoon();
    }
  }

  /** Waits for the client's answer, so that it has surely read all that came before. */
  closeInGoodOrder(): void {
    super.close();
  }
}

/**
 * `ws` does the handshake, the reading and the closing. What goes out is written to the socket as it is, framed by
 * `inTextFrames`, so that all subscribers share the bytes.
 */
export class WebSocketTransport implements Transport {
  owner: TransportOwner | undefined;
  private heardAt = performance.now();
  private unfinishedBytes = 0;

  /**
   * Gives nothing if the client has left, or if `ws` has refused its handshake. A client that sends nothing for
   * `silenceMs`, not even the answer to a ping, is cut.
   */
  static accept(ctx: Context, maxPayload: number, silenceMs: number): WebSocketTransport | undefined {
    const upgrade = takeUpgrade(ctx.res);
    if (!upgrade) throw new Refusal(400, "a WebSocket needs HTTP/1.1 and Fanwire's own listener");
    ctx.respond = false;
    const { socket, head } = upgrade;
    const server = new WebSocketServer({
      WebSocket: QuietlyClosingWebSocket,
      noServer: true,
      clientTracking: false,
      autoPong: false,
      // One read can hold ten thousand tiny frames, which must not keep the event loop to themselves.
      allowSynchronousEvents: false,
      maxBufferedChunks: MAX_PIECES + Math.ceil(maxPayload / 512),
      maxFragments: MAX_PIECES,
      maxPayload,
    });
    server.on('headers', (lines) => {
      // The module's spelling, for clients that compare it to the letter.
      lines[lines.indexOf('Upgrade: websocket')] = 'Upgrade: WebSocket';
      for (const name of ['Expires', 'Cache-Control']) {
        if (ctx.res.hasHeader(name)) lines.splice(1, 0, `${name}: ${ctx.res.getHeader(name)}`);
      }
    });
    let transport: WebSocketTransport | undefined;
    // With no `verifyClient` the callback runs at once, or never.
    server.handleUpgrade(ctx.req, socket, head, (webSocket) => {
      transport = new WebSocketTransport(webSocket, socket, silenceMs);
    });
    return transport;
  }

  private constructor(
    readonly webSocket: QuietlyClosingWebSocket,
    private readonly socket: Socket,
    private readonly silenceMs: number,
  ) {
    webSocket.socket = socket;
    allowUnmaskedFrames(webSocket);
    socket.prependListener('data', (chunk: Buffer) => {
      this.heardAt = performance.now();
      if (webSocket.readyState === WebSocket.OPEN)
        this.setUnfinishedBytes(this.unfinishedBytes + chunk.length);
    });
    // After an error `ws` closes by itself.
    webSocket.on('error', () => {});
    webSocket.on('close', () => {
      this.setUnfinishedBytes(0);
      this.owner?.closed();
    });
    webSocket.on('message', (data: Buffer, isBinary) => {
      this.finishedMessage(data.length);
      if (isBinary) webSocket.close();
    });
    webSocket.on('pong', (data) => this.finishedControlFrame(data.length));
    webSocket.on('ping', (data) => {
      this.finishedControlFrame(data.length);
      if (this.backlog < MAX_PONG_BACKLOG_BYTES) webSocket.pong(data);
    });
  }

  get backlog(): number {
    return this.socket.writableLength;
  }

  get isClosed(): boolean {
    return this.socket.destroyed;
  }

  write(batch: Batch, done?: () => void): void {
    // Pings come this way too, so no socket needs a timer.
    if (performance.now() - this.heardAt > this.silenceMs) this.destroy();
    if (this.webSocket.readyState === WebSocket.OPEN) this.socket.write(batch.buffer, done);
  }

  end(): void {
    this.webSocket.closeInGoodOrder();
  }

  refuse(reason: string): void {
    this.webSocket.close(POLICY_VIOLATION, reason);
  }

  destroy(): void {
    this.setUnfinishedBytes(0);
    this.webSocket.terminate();
  }

  private setUnfinishedBytes(bytes: number): void {
    this.unfinishedBytes = bytes;
    // By then `ws` has read all the frames that it can.
    if (bytes > 0) queueMicrotask(() => this.holdUnfinished());
    else unfinished.release(this);
  }

  private holdUnfinished(): void {
    if (this.unfinishedBytes === 0) return;
    const bytes = this.unfinishedBytes + PIECE_BYTES * countPieces(this.webSocket);
    // None counts for more than the total, so that the only sender is never cut.
    unfinished.hold(this, Math.min(bytes, unfinished.limit));
  }

  private finishedMessage(length: number): void {
    const frame = length + (length < 126 ? 6 : length < 2 ** 16 ? 8 : 14);
    // One that came in fragments had more heads than this, and `ws` does not say how many.
    this.setUnfinishedBytes(Math.min(Math.max(0, this.unfinishedBytes - frame), READ_AHEAD_BYTES));
  }

  /** It may stand between the fragments of a message. Its head has two bytes, or six with a mask. */
  private finishedControlFrame(length: number): void {
    const rest = this.unfinishedBytes - length;
    this.setUnfinishedBytes(rest > 6 ? rest - 2 : 0);
  }
}

/**
 * The module takes frames with no mask, and small devices send them. Masks guard proxies against pages, and a
 * browser always masks. `ws` has no setting for this: its reader asks which side it is on only to check the mask.
 */
function allowUnmaskedFrames(webSocket: WebSocket): void {
  const receiver = receiverOf(webSocket);
  if (receiver) Object.defineProperty(receiver, '_isServer', { get: hasMask });
}

/** The fragments, and the reads of an unfinished frame, that `ws` holds. */
function countPieces(webSocket: WebSocket): number {
  const { _fragments: fragments = [], _buffers: reads = [] } = receiverOf(webSocket) ?? {};
  return fragments.length + reads.length;
}

function receiverOf(webSocket: WebSocket): Receiver | undefined {
  return (webSocket as { _receiver?: Receiver })._receiver;
}

function hasMask(this: { _masked: boolean }): boolean {
  return this._masked;
}
