import { covers } from '../../brokers/topic.js';
import type { Bearer, Pass } from '../auth/pass.js';
import type { Subscriber } from '../hub/audience.js';
import { type Entry, EVERY_CHANNEL } from '../hub/entry.js';
import type { Hub } from '../hub/hub.js';
import { NOWHERE } from '../hub/log-timeline.js';
import { type Bookmark, Replay } from '../hub/replay.js';
import { FOREIGN_CURSOR, leadsTo } from '../hub/timeline.js';
import type { Waiter } from '../hub/waiting-room.js';
import type { Counters, EndReason } from '../stats/counters.js';
import { Batch } from './batch.js';
import type { Flushable, Flusher } from './flusher.js';
import type { Frames } from './framer.js';
import type { KeepAliveWheel, KeptAlive } from './keep-alive.js';
import type { Wire, WireOwner } from './wire.js';

/** What is read from history for one write. */
const REPLAY_STEP_BYTES = 128 * 1024;
/** How long a stream that has ended waits for its reader to take the rest. */
const LAST_WORDS_MS = 30_000;

/** What many connections share, so that each stays a small record. */
export interface Line {
  hub: Hub;
  flusher: Flusher;
  wheel: KeepAliveWheel<Connection>;
  counters: Counters;
  maxBufferBytes: number;
}

/** Where a stream begins. With none of these, it begins at the present. */
export interface Start {
  cursor?: string | undefined;
  /** Topics that the cursor does not speak for. */
  fresh?: readonly string[] | undefined;
  /** A later cursor, at which the client means to join another stream. If that cannot be done, it is a gap. */
  reach?: string | undefined;
  /** With no cursor: earlier messages of each channel to send first. */
  last?: number | undefined;
  /** With no cursor: these messages first, in this order, as far as history still has them. */
  chosen?: readonly Bookmark[] | undefined;
}

/** Until it is live, a connection ignores what is delivered: the replay will find that in history. */
type Phase =
  | { name: 'waiting'; start: Start }
  | { name: 'replaying'; replay: Replay; isWriting: boolean }
  | { name: 'ended'; at: number }
  | typeof LIVE;
const LIVE = { name: 'live' } as const;

/** One subscriber's stream or long poll, from its cursor through the present to its end. */
export class Connection implements Subscriber, Bearer, Waiter, Flushable, KeptAlive, WireOwner {
  private phase: Phase = LIVE;
  private pending: Batch | undefined;
  /** The position of the last cursor that it was given. */
  private position = -1;
  /** Whether it has had what ends a poll: a message, a gap or a keep-alive. */
  private hasNews = false;
  /** The largest write since it last owed nothing. A write counts in full until its last byte has gone. */
  private largestWrite = 0;
  private readonly slot: number;

  constructor(
    private readonly line: Line,
    private readonly framer: Frames,
    private readonly wire: Wire,
    private readonly pass: Pass,
    private readonly isPoll: boolean,
  ) {
    this.slot = line.wheel.add(this);
    wire.owner = this;
    pass.bearer = this;
    line.hub.audience.add(this, pass.topics);
  }

  begin(start: Start, preface?: Batch): void {
    const { hub, counters } = this.line;
    this.send(this.framer.opening);
    if (preface) this.send(preface);
    if (start.cursor !== undefined) counters.replays++;
    // A log that is still being read has no present yet, so a newcomer is told of a gap once it has.
    const cursor = start.cursor ?? (hub.isFilling ? NOWHERE : undefined);
    if (cursor !== undefined && hub.isInDoubt(start.reach ?? cursor)) {
      if (start.cursor === undefined) this.send(this.framer.cursor(NOWHERE));
      this.phase = { name: 'waiting', start: { ...start, cursor } };
      hub.waitingRoom.enter(this, start.reach ?? cursor);
    } else if (cursor !== undefined || start.last || start.chosen?.length) {
      this.replayFrom(start);
    } else {
      this.sendCursor();
    }
  }

  /** Queues bytes that are for this subscriber alone. */
  say(frame: Batch): void {
    if (this.phase.name !== 'ended') this.send(frame);
  }

  deliver(entry: Entry): void {
    if (this.phase !== LIVE) return;
    this.position = entry.position;
    this.send(entry.kind === 'message' ? this.framer.live(entry) : this.gapAt(entry, this.pass.topics));
  }

  proceed(): void {
    if (this.phase.name === 'waiting') this.replayFrom(this.phase.start);
  }

  flush(): void {
    const { phase } = this;
    if (phase.name === 'replaying' && !phase.isWriting) this.step(phase.replay);
    if (this.phase.name === 'replaying' && !this.phase.isWriting) this.writeStep(this.phase);
    else this.write();
    if (this.isPoll && this.hasNews && this.phase === LIVE) this.end('polled');
  }

  keepAlive(): void {
    const { phase } = this;
    if (phase.name === 'ended') {
      if (Date.now() - phase.at > LAST_WORDS_MS) this.wire.destroy();
      return;
    }
    if (this.wire.backlog > 0) return;
    this.hasNews = true;
    this.send(this.framer.ping);
    if (phase === LIVE) this.sendCursor();
    if (phase.name === 'waiting' && this.isPoll) this.endWaitingPoll(phase.start);
  }

  retopic(before: readonly string[]): void {
    const { audience } = this.line.hub;
    audience.remove(this, before);
    audience.add(this, this.pass.topics);
    if (this.phase.name === 'replaying') this.phase.replay.restrict(this.pass.topics);
    // An older cursor would replay a new topic from before it was granted.
    if (this.phase === LIVE) this.sendCursor();
  }

  deleted(channel: string, text: string | undefined): void {
    const notice = this.framer.encoding.deleted?.(channel, text);
    if (notice === undefined) return;
    this.say(new Batch(notice));
    const rest = this.pass.topics.filter((topic) => topic !== channel);
    if (rest.length > 0) void this.pass.change(rest);
    else this.end('unsubscribed');
  }

  abandon(): void {
    this.end('unsubscribed');
  }

  end(reason: EndReason): void {
    const { phase } = this;
    if (phase.name === 'ended') return;
    this.phase = { name: 'ended', at: Date.now() };
    this.line.hub.audience.remove(this, this.pass.topics);
    this.line.hub.waitingRoom.leave(this);
    this.pass.surrender(reason);
    if (reason === 'client' || reason === 'slow') {
      this.cut();
      return;
    }
    if (phase === LIVE) this.sendCursor();
    const closing = this.framer.encoding.closing(reason);
    if (closing !== '') this.send(new Batch(closing));
    this.write();
    this.wire.end();
  }

  /** Closes at once, whatever is still owed. */
  cut(): void {
    this.pending = undefined;
    this.wire.destroy();
  }

  closed(): void {
    this.end('client');
    this.line.wheel.remove(this, this.slot);
  }

  private replayFrom({ cursor, reach, fresh = [], last, chosen }: Start): void {
    const { ledger } = this.line.hub;
    const from = cursor && reach && !leadsTo(ledger.timeline, cursor, reach) ? FOREIGN_CURSOR : cursor;
    const topics = this.pass.topics.filter((topic) => !fresh.includes(topic));
    const replay = new Replay(ledger, topics, from, last, chosen);
    this.phase = { name: 'replaying', replay, isWriting: false };
    // Going live at once needs no history, which may be too small to hold what comes before the flush.
    if (replay.isAtPresent) this.step(replay);
    else if (!this.pending) this.line.flusher.schedule(this);
  }

  private step(replay: Replay): void {
    const { counters, maxBufferBytes } = this.line;
    const { framer } = this;
    const { missed, cursor, entries, earlier, done } = replay.next(
      Math.min(REPLAY_STEP_BYTES, maxBufferBytes / 2),
    );
    let batch = framer.empty;
    if (missed.length > 0) batch = batch.plus(this.gap(missed, cursor));
    for (const entry of entries) {
      if (entry.kind === 'gap') batch = batch.plus(this.gapAt(entry, replay.topics));
      else batch = batch.plus(earlier ? framer.earlier(entry) : framer.replay(entry));
    }
    counters.replayedMessages += batch.messages;
    this.queue(batch);
    if (!done) return;
    this.phase = LIVE;
    this.sendCursor();
  }

  /** The next step is read only when the client has taken this one. */
  private writeStep(phase: { isWriting: boolean }): void {
    phase.isWriting = true;
    this.write(() => {
      phase.isWriting = false;
      this.line.flusher.schedule(this);
    });
  }

  private endWaitingPoll({ cursor = NOWHERE, fresh = [] }: Start): void {
    // The cursor is the client's own text. For a fresh topic its event would mean "caught up".
    if (fresh.length === 0) this.send(this.framer.cursor(/^[\w.-]{1,64}$/.test(cursor) ? cursor : NOWHERE));
    this.end('polled');
  }

  private gapAt({ channel, cursor }: Entry, topics: readonly string[]): Batch {
    return this.gap(
      channel === EVERY_CHANNEL ? topics : topics.filter((topic) => covers(topic, channel)),
      cursor,
    );
  }

  private gap(topics: readonly string[], cursor: string): Batch {
    const frame = new Batch(this.framer.encoding.gap(topics, cursor));
    if (frame.bytes === '') return frame;
    this.hasNews = true;
    this.line.counters.missedEvents++;
    return frame;
  }

  private sendCursor(): void {
    const { position, cursor } = this.line.hub.ledger.timeline;
    if (position === this.position) return;
    this.position = position;
    this.queue(this.framer.cursor(cursor));
  }

  /** Queues a frame, and writes at once if a burst has made the batch as large as a backlog may be. */
  private send(frame: Batch): void {
    if (this.queue(frame).bytes.length > this.line.maxBufferBytes) this.write();
  }

  private queue(frame: Batch): Batch {
    if (this.pending === undefined) this.line.flusher.schedule(this);
    this.pending = this.pending === undefined ? frame : this.pending.plus(frame);
    return this.pending;
  }

  private write(done?: () => void): void {
    const { pending: batch, wire } = this;
    if (!batch) return;
    this.pending = undefined;
    const { counters, maxBufferBytes } = this.line;
    const { backlog } = wire;
    this.largestWrite = Math.max(backlog > 0 ? this.largestWrite : 0, batch.bytes.length);
    // Replay paces itself, and a stream that has ended is within a frame of its last.
    if (backlog + batch.bytes.length - this.largestWrite > maxBufferBytes && this.phase === LIVE) {
      this.end('slow');
      return;
    }
    counters.deliveries += batch.messages;
    counters.bytesOut += batch.bytes.length;
    if (batch.messages > 0) this.hasNews = true;
    wire.write(batch, done);
  }
}
