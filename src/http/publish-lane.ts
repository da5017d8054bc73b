import type { Socket } from 'node:net';
import type { Context } from 'koa';
import type { Message } from '../../brokers/broker.js';
import type { Core } from '../core.js';
import { writeNow } from '../internals/descriptors.js';
import { returnSocket, takeSocket } from '../internals/sockets.js';
import { Refusal } from '../refusal.js';
import { IDLE_TIMEOUT_MS, rawRefusal } from './plain-server.js';
import { match, type Pattern, patternOf } from './publish-pattern.js';

type Parts = Pick<Core, 'publisher' | 'operator' | 'counters'>;

const OK_REST = [
  'Content-Type: application/json; charset=utf-8',
  'Content-Length: 15',
  'Connection: keep-alive',
  `Keep-Alive: timeout=${IDLE_TIMEOUT_MS / 1000}`,
  '',
  '{"status":"ok"}',
].join('\r\n');

/**
 * A short cut for a publisher that keeps its connection, since Node's server and Koa are most of what a small
 * publish costs. It interprets no header. Once they have accepted a connection's first request, it serves
 * those that repeat its head byte for byte, and at anything else gives the connection back to them for good.
 */
export class PublishLane {
  private readonly sockets = new Set<Socket>();

  constructor(private readonly parts: Parts) {}

  /** Answers a publish that has succeeded and keeps its connection, if that is safe. Says whether it did. */
  adopt(ctx: Context, event: string | undefined): boolean {
    const pattern = patternOf(ctx, event);
    // A token may expire, and holds for some channels only.
    const socket = pattern && !this.parts.operator.judge(ctx) ? takeSocket(ctx.res) : undefined;
    if (!pattern || !socket) return false;
    ctx.respond = false;
    this.sockets.add(socket);
    new Repeater(socket, pattern, this.parts, () => this.sockets.delete(socket)).answer();
    return true;
  }

  close(): void {
    for (const socket of this.sockets) socket.destroy();
  }
}

/** One connection in the lane. */
class Repeater {
  /** What has come and not been served. */
  private held: Buffer | undefined;
  private isBusy = false;
  private hasEnded = false;
  private ok = Buffer.alloc(0);
  private okSecond = 0;

  constructor(
    private readonly socket: Socket,
    private readonly pattern: Pattern,
    private readonly parts: Parts,
    private readonly gone: () => void,
  ) {
    const destroy = (): void => void socket.destroy();
    socket.on('error', destroy).on('close', gone).setTimeout(IDLE_TIMEOUT_MS, destroy);
    socket.on('end', () => {
      this.hasEnded = true;
      if (!this.isBusy) socket.destroySoon();
    });
    socket.on('data', (chunk) => this.read(chunk)).resume();
  }

  readonly answer = (): void => {
    const second = Math.floor(Date.now() / 1000);
    if (second !== this.okSecond) {
      const head = `HTTP/1.1 200 OK\r\nDate: ${new Date().toUTCString()}\r\n${this.pattern.headers}`;
      [this.ok, this.okSecond] = [Buffer.from(head + OK_REST, 'latin1'), second];
    }
    this.isBusy = false;
    if (this.socket.destroyed) return;
    const isWritten = writeNow(this.socket, this.ok);
    if (this.hasEnded) this.socket.destroySoon();
    // A client that sends ahead, or does not read, needs the flow control of Node's server.
    else if (this.socket.readableLength > 0 || !isWritten) this.leave();
  };

  private readonly refuse = (error: unknown): void => {
    const refusal = Refusal.from(error) ?? new Refusal(500, 'the server failed');
    this.parts.counters.refusals[refusal.reason]++;
    if (!this.socket.writable) return;
    this.socket.write(rawRefusal(refusal.status, refusal.message));
    this.socket.destroySoon();
  };

  private read(chunk: Buffer): void {
    if (this.isBusy) {
      // Left in the socket, where it also holds back the client's end, which would close before it was served.
      this.socket.pause().unshift(chunk);
      return;
    }
    const isSecondRead = this.held !== undefined;
    const bytes = this.held ? Buffer.concat([this.held, chunk]) : chunk;
    const message = this.valid(match(bytes, this.pattern));
    this.held = typeof message === 'object' ? undefined : bytes;
    if (typeof message === 'object') {
      this.isBusy = true;
      this.parts.publisher.send([message]).then(this.answer, this.refuse);
    }
    // Many clients write the head and the body apart. One that is slower must meet the server's timeouts.
    else if (message !== 'head only' || isSecondRead) this.leave();
  }

  /** A message that is to be refused is left to the route, which says why. */
  private valid(found: Message | 'head only' | undefined): Message | 'head only' | undefined {
    try {
      if (typeof found === 'object') this.parts.publisher.check(found);
      return found;
    } catch {
      return undefined;
    }
  }

  private leave(): void {
    this.gone();
    returnSocket(this.socket, this.held);
  }
}
