import type { Context } from 'koa';
import type { Pass } from '../auth/pass.js';
import type { Hub } from '../hub/hub.js';
import { hasFastPath } from '../internals/sockets.js';
import type { Counters } from '../stats/counters.js';
import { Batch } from './batch.js';
import { Connection, type Line, type Start } from './connection.js';
import type { Encoding } from './encoding.js';
import { Flusher } from './flusher.js';
import { Framer } from './framer.js';
import { gzipped, piece } from './gzip.js';
import { KeepAliveWheel } from './keep-alive.js';
import { Poll, type PollRequest } from './poll.js';
import { isGone, ResponseWire } from './response-wire.js';
import { SocketWire } from './socket-wire.js';
import { type Tailoring, tailored } from './tailoring.js';
import type { Wire } from './wire.js';

interface StreamOptions {
  keepAlive: number;
  maxBufferBytes: number;
  gzip: boolean;
  fastPath: boolean;
}

interface StreamRequest extends Start {
  encoding: Encoding;
  /** Ends after the first messages, gap or keep-alive. */
  isPoll?: boolean | undefined;
  /** Seconds, in place of the server's. Each value takes a timer, so it must not come from a client. */
  keepAlive?: number | undefined;
  /** Seconds that a poll stays open after its first message or gap. A keep-alive does not end such a poll. */
  pollLinger?: number | undefined;
  /** Frames from a store other than the hub. They follow the opening, and come before any replay. */
  preface?: Batch | undefined;
  omits?: Tailoring['omits'];
}

/** Turns admitted requests into connections, and keeps what they share. */
export class Streams {
  readonly isFast: boolean;
  /** Whether a route serves WebSockets, so that the listeners must pass handshakes on. */
  takesUpgrades = false;
  private polls = 0;
  private readonly flusher: Flusher;
  private readonly lines = new Map<number, Line>();
  private readonly framers = new WeakMap<Encoding, Framer>();
  private readonly gzipped = new WeakMap<Encoding, Encoding>();

  constructor(
    private readonly hub: Hub,
    private readonly counters: Counters,
    private readonly options: StreamOptions,
  ) {
    this.isFast = options.fastPath && hasFastPath();
    this.flusher = new Flusher(counters);
    hub.on('delivered', (entry) => entry.kind === 'message' && this.flusher.time());
  }

  /** Connections whose wires are open, those that have ended but not been read to the end included. */
  get size(): number {
    return [...this.lines.values()].reduce((sum, { wheel }) => sum + wheel.size, this.polls);
  }

  /** Answers a request with a stream, under the headers set so far. Gives nothing if the client has left. */
  open(ctx: Context, pass: Pass, request: StreamRequest): Connection | undefined {
    ctx.respond = false;
    if (isGone(ctx.res)) {
      pass.surrender();
      return undefined;
    }
    ctx.status = 200;
    const encoding = request.isPoll ? request.encoding : this.negotiate(ctx, request.encoding);
    // A poll's socket goes back to the HTTP server for the next request.
    const direct = this.isFast && !request.isPoll ? SocketWire.take(ctx.res) : undefined;
    let { preface } = request;
    if (preface && encoding !== request.encoding) preface = new Batch(piece(preface.bytes), preface.messages);
    return this.attach(direct ?? new ResponseWire(ctx.res), pass, { ...request, encoding, preface });
  }

  /** Answers a request once, when there is something to say. Gives nothing if the client has left. */
  poll(ctx: Context, pass: Pass, request: PollRequest): Poll | undefined {
    ctx.respond = false;
    if (isGone(ctx.res)) {
      pass.surrender();
      return undefined;
    }
    const { hub, flusher, counters, options } = this;
    const poll = new Poll(
      { hub, flusher, counters, maxBufferBytes: options.maxBufferBytes },
      ctx.res,
      pass,
      request,
    );
    this.polls++;
    new ResponseWire(ctx.res).owner = {
      closed: () => {
        this.polls--;
        poll.end('client');
      },
    };
    return poll;
  }

  /** Serves a pass over a wire that is open. */
  attach(wire: Wire, pass: Pass, request: StreamRequest): Connection {
    const { encoding, isPoll = false, keepAlive = this.options.keepAlive, ...rest } = request;
    const { pollLinger, preface, omits, ...start } = rest;
    const framer = remember(this.framers, encoding, () => new Framer(encoding));
    const line = remember(this.lines, keepAlive, () => this.lineFor(keepAlive));
    const onNews = isPoll && pollLinger !== undefined ? endAfter(pollLinger, pass) : undefined;
    const frames = omits || onNews ? tailored(framer, { omits, onNews }) : framer;
    const connection = new Connection(line, frames, wire, pass, isPoll && !onNews);
    connection.begin(start, preface);
    if (preface?.messages) onNews?.();
    return connection;
  }

  /** Cuts whatever is still open. */
  close(): void {
    for (const { wheel } of this.lines.values()) for (const connection of wheel.members()) connection.cut();
  }

  private negotiate(ctx: Context, encoding: Encoding): Encoding {
    if (!this.options.gzip) return encoding;
    ctx.vary('Accept-Encoding');
    if (!ctx.get('Accept-Encoding') || !ctx.acceptsEncodings('gzip')) return encoding;
    ctx.set('Content-Encoding', 'gzip');
    return remember(this.gzipped, encoding, () => gzipped(encoding));
  }

  private lineFor(keepAlive: number): Line {
    const { hub, flusher, counters, options } = this;
    const wheel = new KeepAliveWheel<Connection>(keepAlive * 1000);
    return { hub, flusher, counters, wheel, maxBufferBytes: options.maxBufferBytes };
  }
}

/** Gives a function whose first call starts the count. */
function endAfter(seconds: number, pass: Pass): () => void {
  let isCounting = false;
  return () => {
    if (!isCounting) setTimeout(() => pass.revoke('polled'), seconds * 1000).unref();
    isCounting = true;
  };
}

function remember<Key, Value>(
  map: { get(key: Key): Value | undefined; set(key: Key, value: Value): unknown },
  key: Key,
  make: () => Value,
): Value {
  const known = map.get(key);
  if (known) return known;
  const value = make();
  map.set(key, value);
  return value;
}
