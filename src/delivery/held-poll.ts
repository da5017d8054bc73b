import type { OutgoingHttpHeaders, ServerResponse } from 'node:http';
import type { Entry } from '../hub/entry.js';
import type { Subscriber } from '../hub/subscriber-index.js';
import type { EndReason } from '../stats/counters.js';
import type { Subscription, SubscriptionOwner } from './admission/subscription.js';
import type { ConnectionContext } from './connection.js';
import type { Batcher } from './encodings/batcher.js';
import type { Frame } from './encodings/frame.js';
import { EMPTY } from './encodings/frame-encoder.js';
import { ResponseTransport } from './transports/response.js';
import type { TransportOwner } from './transports/transport.js';
import type { Flushable } from './writing/flusher.js';
import { Writer, type WriterOwner } from './writing/writer.js';

export type Outcome =
  /** At least one, and beyond the first no more than a reader may owe. */
  | { kind: 'messages'; entries: readonly Entry[] }
  | { kind: 'deleted'; channel: string; text: string | undefined }
  /** The time ran out. */
  | { kind: 'nothing' }
  /** It was ended from outside: its credentials expired, say, or the server is closing. */
  | { kind: 'ended' };

export interface Reply {
  status: number;
  headers?: OutgoingHttpHeaders;
  /** Polls must share the frame of a message, or each copy counts towards the total for slow readers. */
  body?: readonly Frame[];
}

export interface PollRequest {
  /** Messages that are due already, oldest first. With any, it does not wait. */
  due: readonly Entry[];
  /** How long it waits: 0 for not at all, or `Infinity`. */
  seconds: number;
  reply(outcome: Outcome): Reply;
}

/** A request that is held with nothing sent, for protocols whose status and headers depend on what comes. */
export class HeldPoll implements Subscriber, SubscriptionOwner, Flushable, TransportOwner, WriterOwner {
  private readonly writer: Writer;
  private entries: Entry[] = [];
  private readonly reply: PollRequest['reply'];
  private bytes = 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly context: Omit<ConnectionContext, 'keepAlives'>,
    batcher: Batcher,
    private readonly res: ServerResponse,
    private readonly subscription: Subscription,
    { due, seconds, reply }: PollRequest,
    private readonly onClosed: () => void,
  ) {
    const transport = new ResponseTransport(res);
    transport.owner = this;
    this.writer = new Writer(context, batcher, transport, this);
    this.reply = reply;
    subscription.owner = this;
    for (const entry of due) this.add(entry);
    context.counters.replayedMessages += this.entries.length;
    if (due.length > 0 || seconds === 0) {
      this.flush();
      return;
    }
    context.hub.subscribers.add(this, subscription.topics);
    if (Number.isFinite(seconds)) this.timer = setTimeout(() => this.flush(), seconds * 1000);
  }

  deliver(entry: Entry): void {
    if (entry.kind !== 'message') return;
    if (this.entries.length === 0) this.context.flusher.schedule(this);
    this.add(entry);
  }

  flush(): void {
    this.conclude({ kind: 'nothing' }, 'polled');
  }

  deleted(channel: string, text: string | undefined): void {
    this.conclude({ kind: 'deleted', channel, text }, 'unsubscribed');
  }

  abandon(): void {
    this.end('unsubscribed');
  }

  end(reason: EndReason): void {
    if (reason === 'client' || reason === 'slow') this.leave(reason);
    else this.conclude({ kind: 'ended' }, reason);
  }

  drained(): void {}

  closed(): void {
    this.end('client');
    this.writer.discard();
    this.onClosed();
  }

  /** Gives this answer in place of waiting on, unless it has messages to give. */
  dismiss(reply: Reply): void {
    if (this.entries.length > 0) this.flush();
    else if (this.leave('unsubscribed')) this.send(reply);
  }

  topicsChanged(before: readonly string[]): void {
    this.context.hub.subscribers.remove(this, before);
    this.context.hub.subscribers.add(this, this.subscription.topics);
  }

  /** What does not fit is left for the next poll, and so is all that follows it. */
  private add(entry: Entry): void {
    this.bytes += entry.bytes.length + 1;
    if (this.entries.length === 0 || this.bytes <= this.context.maxBufferBytes) this.entries.push(entry);
  }

  private conclude(otherwise: Outcome, reason: EndReason): void {
    if (!this.leave(reason)) return;
    const { entries } = this;
    this.entries = [];
    this.send(this.reply(entries.length > 0 ? { kind: 'messages', entries } : otherwise));
  }

  private leave(reason: EndReason): boolean {
    if (!this.subscription.isActive) return false;
    clearTimeout(this.timer);
    this.context.hub.subscribers.remove(this, this.subscription.topics);
    this.subscription.release(reason);
    return true;
  }

  private send({ status, headers, body = [] }: Reply): void {
    const length = body.reduce((sum, frame) => sum + frame.bytes.length, 0);
    this.res.writeHead(status, status === 304 ? headers : { ...headers, 'Content-Length': length });
    for (const frame of body.slice(0, -1)) this.writer.add(frame);
    this.writer.end(body.at(-1) ?? EMPTY);
  }
}
