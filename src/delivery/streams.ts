import type { IncomingMessage } from 'node:http';
import type { Context } from 'koa';
import type { Options } from '../../config/schema.js';
import type { Hub } from '../hub/hub.js';
import type { Counters } from '../stats/counters.js';
import type { Subscription } from './admission/subscription.js';
import { Connection, type ConnectionContext } from './connection.js';
import { Batcher } from './encodings/batcher.js';
import type { Bytes, Encoding } from './encodings/encoding.js';
import { Frame } from './encodings/frame.js';
import { FrameEncoder, type Packing } from './encodings/frame-encoder.js';
import { agreeOnGzip } from './encodings/gzip.js';
import { filtered, type SubscriberFilter } from './encodings/subscriber-filter.js';
import { HeldPoll, type PollRequest } from './held-poll.js';
import type { Start } from './resume.js';
import { isGone, ResponseTransport } from './transports/response.js';
import { headOf, takeTransport } from './transports/socket.js';
import type { Transport } from './transports/transport.js';
import { Flusher } from './writing/flusher.js';
import { KeepAliveTimer } from './writing/keep-alive.js';
import { SlowReaders } from './writing/slow-readers.js';

interface StreamRequest extends Start {
  encoding: Encoding;
  /** Ends after the first messages, gap or keep-alive. */
  isPoll?: boolean | undefined;
  /** Seconds, in place of the server's. Each value takes a timer, so it must not come from a client. */
  keepAlive?: number | undefined;
  /** Seconds that a poll stays open after its first message or gap. A keep-alive does not end such a poll. */
  pollLinger?: number | undefined;
  /** Frames from a store other than the hub. They follow the opening, and come before any replay. */
  preface?: { bytes: Bytes; messages: number } | undefined;
  omits?: SubscriberFilter['omits'];
}

/** Turns admitted requests into connections, and keeps what they share. */
export class Streams {
  /** Whether a route serves WebSockets, so that the listeners must pass handshakes on. */
  takesUpgrades = false;
  private polls = 0;
  /** A batcher for each poll would keep its whole reply alive, also the frames that its backlog no longer counts. */
  private readonly pollBatcher = new Batcher();
  private readonly shared: Omit<ConnectionContext, 'keepAlives'>;
  private readonly contexts = new Map<number, ConnectionContext>();
  /** For each encoding, an encoder for each of the four packings. */
  private readonly encoders = new WeakMap<Encoding, FrameEncoder[]>();

  constructor(
    hub: Hub,
    counters: Counters,
    private readonly options: Options,
    /** Told of each stream that `open` is about to begin. */
    private readonly onOpen?: (req: IncomingMessage, subscription: Subscription) => void,
  ) {
    const flusher = new Flusher(counters);
    const slowReaders = new SlowReaders(options);
    this.shared = { hub, flusher, counters, slowReaders, maxBufferBytes: options.maxBufferBytes };
    hub.on('delivered', (entry) => entry.kind === 'message' && flusher.time());
  }

  /** Connections whose transports are open, those that have ended but not been read to the end included. */
  get size(): number {
    return [...this.contexts.values()].reduce((sum, { keepAlives }) => sum + keepAlives.size, this.polls);
  }

  /** Answers a request with a stream, under the headers set so far. Gives nothing if the client has left. */
  open(ctx: Context, subscription: Subscription, request: StreamRequest): Connection | undefined {
    ctx.respond = false;
    if (isGone(ctx.res)) {
      subscription.release();
      return undefined;
    }
    ctx.status = 200;
    this.onOpen?.(ctx.req, subscription);
    const isGzipped = !request.isPoll && agreeOnGzip(ctx, this.options.gzip);
    // A poll's socket goes back to the HTTP server for the next request.
    const direct = this.options.fastPath && !request.isPoll ? takeTransport(ctx.res) : undefined;
    if (!direct) return this.attach(new ResponseTransport(ctx.res), subscription, request, { isGzipped });
    // Without chunks, some clients wait for a full buffer, and none can tell a cut from an end.
    const isChunked = ctx.req.httpVersionMinor > 0;
    return this.attach(direct, subscription, request, { isGzipped, isChunked }, headOf(ctx.res, isChunked));
  }

  /** Answers a request once, when there is something to say. Gives nothing if the client has left. */
  poll(ctx: Context, subscription: Subscription, request: PollRequest): HeldPoll | undefined {
    ctx.respond = false;
    if (isGone(ctx.res)) {
      subscription.release();
      return undefined;
    }
    this.polls++;
    return new HeldPoll(this.shared, this.pollBatcher, ctx.res, subscription, request, () => this.polls--);
  }

  /** Serves a subscription over a transport that is open. `head` is the response's, where the transport does not write it. */
  attach(
    transport: Transport,
    subscription: Subscription,
    request: StreamRequest,
    packing: Packing = {},
    head?: Bytes,
  ): Connection {
    const { encoding, isPoll = false, keepAlive = this.options.keepAlive } = request;
    const { pollLinger, preface, omits, cursor, fresh, reach, last, chosen } = request;
    const encoder = this.encoderFor(encoding, packing);
    const context = this.contexts.get(keepAlive) ?? {
      ...this.shared,
      keepAlives: new KeepAliveTimer<Connection>(keepAlive * 1000),
    };
    this.contexts.set(keepAlive, context);
    const onNews = isPoll && pollLinger !== undefined ? endAfter(pollLinger, subscription) : undefined;
    const frames = omits || onNews ? filtered(encoder, { omits, onNews }) : encoder;
    const connection = new Connection(context, frames, transport, subscription, isPoll && !onNews);
    const opening = head ? [new Frame(head, 0, 0), encoder.opening] : [encoder.opening];
    if (preface) opening.push(encoder.single(preface.bytes, preface.messages));
    connection.begin({ cursor, fresh, reach, last, chosen }, opening);
    if (preface?.messages) onNews?.();
    return connection;
  }

  /** Cuts whatever is still open. */
  close(): void {
    for (const { keepAlives } of this.contexts.values())
      for (const connection of keepAlives.members()) connection.cut();
  }

  private encoderFor(encoding: Encoding, packing: Packing): FrameEncoder {
    const encoders = this.encoders.get(encoding) ?? [];
    if (encoders.length === 0) this.encoders.set(encoding, encoders);
    const index = (packing.isGzipped ? 2 : 0) + (packing.isChunked ? 1 : 0);
    encoders[index] ??= new FrameEncoder(encoding, packing);
    return encoders[index];
  }
}

/** Gives a function whose first call starts the count. */
function endAfter(seconds: number, subscription: Subscription): () => void {
  let isCounting = false;
  return () => {
    if (!isCounting) setTimeout(() => subscription.end('polled'), seconds * 1000).unref();
    isCounting = true;
  };
}
