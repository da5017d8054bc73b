import { covers } from '../../brokers/topic.js';
import type { Overdue } from '../auth/grants/catch-up.js';
import { type Entry, EVERY_CHANNEL } from '../hub/entry.js';
import type { Hub } from '../hub/hub.js';
import type { Subscriber } from '../hub/subscriber-index.js';
import type { EndReason } from '../stats/counters.js';
import { type Subscription, type SubscriptionOwner, without } from './admission/subscription.js';
import type { Frame } from './encodings/frame.js';
import type { FrameSource } from './encodings/frame-encoder.js';
import { Resume, type ResumeOwner, type Start } from './resume.js';
import type { Transport, TransportOwner } from './transports/transport.js';
import type { Flushable, Flusher } from './writing/flusher.js';
import type { KeepAliveTimer, KeptAlive } from './writing/keep-alive.js';
import { Writer, type WriterContext, type WriterOwner } from './writing/writer.js';

/** How long a stream that has ended waits for its reader to take the rest. */
const FINAL_READ_MS = 30_000;

/** A presence list may have come between two polls if it is newer than this. The poll then ends early. */
const NEW_LIST_MS = 5000;
const SHORT_POLL_MS = 1000;

/** What many connections share, so that each stays a small record. */
export interface ConnectionContext extends WriterContext {
  hub: Hub;
  flusher: Flusher;
  keepAlives: KeepAliveTimer<Connection>;
}

/**
 * One subscriber's stream or long poll. It decides which frames the subscriber gets, and when the stream ends. A
 * `Resume` brings it to the present, and a `Writer` does the writing.
 */
export class Connection
  implements Subscriber, SubscriptionOwner, ResumeOwner, Flushable, KeptAlive, TransportOwner, WriterOwner
{
  private readonly writer: Writer;
  /** While it has one, it ignores what the hub delivers: the replay will find that in history. */
  private resume: Resume | undefined;
  private endedAt: number | undefined;
  /** The position of the last cursor that it was given. */
  private position = -1;
  /** Whether it has had what ends a poll: a message, a gap or a keep-alive. */
  private hasNews = false;
  private isScheduled = false;
  private readonly keepAliveSlot: number;

  constructor(
    private readonly context: ConnectionContext,
    private readonly encoder: FrameSource,
    transport: Transport,
    readonly subscription: Subscription,
    private readonly isPoll: boolean,
  ) {
    this.writer = new Writer(context, encoder.batcher, transport, this);
    this.keepAliveSlot = context.keepAlives.add(this);
    transport.owner = this;
    subscription.owner = this;
    context.hub.subscribers.add(this, subscription.topics);
  }

  get isBehind(): boolean {
    return this.writer.isBehind;
  }

  get finishesLater(): boolean {
    return this.writer.finishesLater;
  }

  get needsNotes(): boolean {
    return this.encoder.encoding.needsNotes === true;
  }

  private get isLive(): boolean {
    return this.resume === undefined && this.endedAt === undefined;
  }

  /** A slow reader of nothing but values is better served by the newest, once it reads again, than by a backlog. */
  private get maySkip(): boolean {
    const { rules } = this.context.hub;
    return rules.hasLatest && this.isLive && this.subscription.topics.every((topic) => rules.isLatest(topic));
  }

  /** `opening` is what goes before any replay. */
  begin(start: Start, opening: readonly Frame[]): void {
    const { hub, counters } = this.context;
    for (const frame of opening) this.send(frame);
    for (const list of this.subscription.lists ?? []) this.openWithList(list, start);
    if (start.cursor !== undefined) counters.replays++;
    if (Resume.isNeeded(hub, start)) this.newResume(start).begin();
    else this.queuePresentCursor();
  }

  deliver(entry: Entry): void {
    // Its source did not wait at the gate.
    if (this.writer.isFull) this.write();
    if (!this.isLive) return;
    this.position = entry.position;
    if (entry.kind === 'message') this.queue(this.encoder.live(entry));
    else this.queueGapAt(entry, this.subscription.topics);
    if (this.writer.isFull) this.context.hub.input.gate.shutUntil(this.context.flusher.whenWritten());
  }

  offerList(list: Entry): boolean {
    if (this.writer.isBehind) return false;
    this.send(this.encoder.earlier(list));
    return true;
  }

  flush(): void {
    this.isScheduled = false;
    // The next step of a replay is read only when the client has taken the last.
    if (!this.writer.isBehind) this.resume?.step();
    else if (this.maySkip) this.newResume({}).pause();
    this.write();
    if (!this.writer.isBehind) this.drained();
    if (this.isPoll && this.hasNews && this.isLive) this.end('polled');
  }

  drained(): void {
    if (this.resume && !this.resume.isWaiting) this.schedule();
  }

  caughtUp(): void {
    this.resume = undefined;
    this.queuePresentCursor();
  }

  keepAlive(): void {
    if (this.endedAt !== undefined) {
      if (Date.now() - this.endedAt > FINAL_READ_MS) this.cut();
      return;
    }
    if (this.writer.isBehind) return;
    this.hasNews = true;
    this.send(this.encoder.ping);
    if (this.isLive) this.queuePresentCursor();
    if (this.isPoll && this.resume?.isWaiting) {
      this.resume.repeatCursor();
      this.end('polled');
    }
  }

  topicsChanged(before: readonly string[], overdue?: Overdue): void {
    const { subscribers } = this.context.hub;
    subscribers.remove(this, before);
    subscribers.add(this, this.subscription.topics);
    this.resume?.topicsChanged(before);
    if (!this.isLive) return;
    if (overdue) this.queueOverdue(overdue);
    const { rules, cursor } = this.context.hub;
    const valuesOf = rules.hasLatest ? without(this.subscription.topics, before) : [];
    if (valuesOf.length > 0) this.newResume({ cursor, valuesOf }).begin();
    // An older cursor would replay a new topic from before it was granted.
    else this.queuePresentCursor();
  }

  deleted(channel: string, text: string | undefined): void {
    const notice = this.encoder.encoding.deleted?.(channel, text);
    if (notice === undefined) return;
    this.send(this.encoder.single(notice));
    const rest = this.subscription.topics.filter((topic) => topic !== channel);
    if (rest.length > 0) void this.subscription.change(rest);
    else this.end('unsubscribed');
  }

  abandon(): void {
    this.end('unsubscribed');
  }

  end(reason: EndReason): void {
    if (this.endedAt !== undefined) return;
    const wasLive = this.isLive;
    const { longestWaitMs } = this.subscription;
    this.endedAt = Date.now();
    this.resume?.stop();
    this.resume = undefined;
    this.context.hub.subscribers.remove(this, this.subscription.topics);
    this.subscription.release(reason);
    if (reason === 'client' || reason === 'slow') {
      this.cut();
      return;
    }
    if (wasLive) this.queuePresentCursor();
    this.queue(this.encoder.single(this.encoder.encoding.closing(reason, longestWaitMs)));
    // The trailer's checksum covers what is due, so that goes first.
    this.write();
    this.writer.end(this.encoder.ending(this.writer.checksum));
  }

  /** Closes at once, whatever is still owed. */
  cut(): void {
    this.writer.cut();
  }

  closed(): void {
    this.end('client');
    this.writer.discard();
    this.context.keepAlives.remove(this, this.keepAliveSlot);
  }

  schedule(): void {
    if (!this.isScheduled) this.context.flusher.schedule(this);
    this.isScheduled = true;
  }

  queueReplayed(entry: Entry, topics: readonly string[], withId: boolean): void {
    if (entry.kind === 'gap') {
      this.queueGapAt(entry, topics);
      return;
    }
    const frame = withId ? this.encoder.replay(entry) : this.encoder.earlier(entry);
    this.context.counters.replayedMessages += frame.messages;
    this.queue(frame);
  }

  queueGap(topics: readonly string[], cursor: string): void {
    const frame = this.encoder.single(this.encoder.encoding.gap(topics, cursor));
    this.queue(frame);
    if (frame.bytes === '') return;
    this.hasNews = true;
    this.context.counters.missedEvents++;
  }

  queueCursor(cursor: string): void {
    this.queue(this.encoder.cursor(cursor));
  }

  /**
   * A cursor does not say which list the client has had, so every response opens with the newest. If that ended a
   * poll, the client would ask without pause. So it only shortens a poll, and only while the list is new.
   */
  private openWithList(list: Entry, { cursor }: Start): void {
    const { encoder } = this;
    if (!this.isPoll || cursor === undefined) {
      this.send(encoder.earlier(list));
      return;
    }
    this.send(encoder.single(encoder.encoding.message(list, false)));
    if (Date.now() - list.time < NEW_LIST_MS) setTimeout(() => this.endPollWhenLive(), SHORT_POLL_MS).unref();
  }

  /** A poll that ended in mid-replay would start that replay again, and might never get through it. */
  private endPollWhenLive(): void {
    this.hasNews = true;
    if (this.endedAt === undefined) this.schedule();
  }

  private newResume(start: Start): Resume {
    this.resume = new Resume(this.context.hub, this, start, this.context.maxBufferBytes);
    return this.resume;
  }

  private queueGapAt({ channel, cursor }: Entry, topics: readonly string[]): void {
    this.queueGap(
      channel === EVERY_CHANNEL ? topics : topics.filter((topic) => covers(topic, channel)),
      cursor,
    );
  }

  private queuePresentCursor(): void {
    const { position, cursor } = this.context.hub.store.timeline;
    if (position === this.position) return;
    this.position = position;
    this.queueCursor(cursor);
  }

  /** A cursor never goes back, so a message from before the last one that was sent goes without an id. */
  private queueOverdue({ missed, entries }: Overdue): void {
    const { cursor, position } = this.context.hub.store.timeline;
    if (missed.length > 0) {
      this.position = position;
      this.queueGap(missed, cursor);
    }
    for (const entry of entries) {
      const isLatest = entry.position > this.position;
      if (isLatest) this.position = entry.position;
      this.queue(isLatest ? this.encoder.replay(entry) : this.encoder.earlier(entry));
    }
  }

  /** Queues a frame, and writes at once if that fills the batch. One that a burst has filled waits for the flusher. */
  private send(frame: Frame): void {
    const wasFull = this.writer.isFull;
    this.queue(frame);
    if (!wasFull && this.writer.isFull) this.write();
  }

  private queue(frame: Frame): void {
    this.schedule();
    this.writer.add(frame);
  }

  private write(): void {
    // Replay paces itself, and a stream that has ended is within a frame of its last.
    if (this.isLive && this.writer.isTooFarBehind) this.end('slow');
    else if (this.writer.write() > 0) this.hasNews = true;
  }
}
