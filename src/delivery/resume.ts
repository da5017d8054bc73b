import { ownCopy } from '../../brokers/topic.js';
import { NOWHERE } from '../hub/cursors/log-timeline.js';
import type { Waiter } from '../hub/cursors/pending-resumes.js';
import { FOREIGN_CURSOR, leadsTo } from '../hub/cursors/timeline.js';
import { type Entry, EVERY_CHANNEL } from '../hub/entry.js';
import type { Hub } from '../hub/hub.js';
import type { LogPage } from '../hub/log/log-page.js';
import { LogReplay } from '../hub/log/log-replay.js';
import type { PageReader } from '../hub/log/log-scans.js';
import { type ChosenRange, Replay } from '../hub/replay.js';
import { OwedValues } from '../hub/values/owed-values.js';
import type { Subscription } from './admission/subscription.js';

/** What is read from history for one write. */
const STEP_BYTES = 128 * 1024;

/** No cursor of ours is longer. */
const MAX_CURSOR_LENGTH = 64;

/** Where a stream begins. With none of these, it begins at the present. */
export interface Start {
  cursor?: string | undefined;
  /** Topics that the cursor does not speak for. */
  fresh?: readonly string[] | undefined;
  /** Topics that start at the cursor, and whose values from before it are owed too. */
  valuesOf?: readonly string[] | undefined;
  /** A later cursor, at which the client means to join another stream. If that cannot be done, it is a gap. */
  reach?: string | undefined;
  /** With no cursor: earlier messages of each channel to send first. */
  last?: number | undefined;
  /**
   * With no cursor: these ranges first, one after another, as far as history still has them. A protocol that chooses
   * for itself is not sent the values of `latest` channels.
   */
  chosen?: readonly ChosenRange[] | undefined;
}

/** The connection that a resume writes to. */
export interface ResumeOwner {
  readonly subscription: Subscription;
  /** Whether the client has yet to take what was written before. */
  readonly isBehind: boolean;
  /** Whether it can only be sent entries from memory. */
  readonly needsNotes: boolean;
  /** Asks to have `step` called. */
  schedule(): void;
  /** Calls `step` and writes, at once. */
  flush(): void;
  queueGap(topics: readonly string[], cursor: string): void;
  /** `topics` are those that a gap may name. A message from before the subscription goes without an id. */
  queueReplayed(entry: Entry, topics: readonly string[], withId: boolean): void;
  queueCursor(cursor: string): void;
  /** Whatever the hub records from now on is to be delivered live. */
  caughtUp(): void;
}

/**
 * Brings one subscriber from where it starts to the present. It first waits, if this node cannot tell yet what the
 * cursor means, and then replays the log, if memory does not reach back far enough, and history.
 */
export class Resume implements Waiter, PageReader {
  private replay: Replay | undefined;
  private values: OwedValues | undefined;
  private logReplay: LogReplay | undefined;
  private awaitsPage = false;
  private hasReach = false;
  private hasFresh = false;
  /** Topics that were granted during the replay, which leaves them out. */
  private gained: string[] = [];

  static isNeeded(hub: Hub, { cursor, last, chosen }: Start): boolean {
    return cursor !== undefined || hub.isFilling || hub.rules.hasLatest || Boolean(last || chosen?.length);
  }

  constructor(
    private readonly hub: Hub,
    private readonly owner: ResumeOwner,
    private start: Start,
    private readonly maxBufferBytes: number,
  ) {}

  get isWaiting(): boolean {
    return !this.replay || this.awaitsPage;
  }

  private get stepBytes(): number {
    return Math.min(STEP_BYTES, this.maxBufferBytes / 2);
  }

  begin(): void {
    const { hub, start } = this;
    this.hasReach = start.reach !== undefined;
    this.hasFresh = Boolean(start.fresh?.length);
    // A log that is still being read has no present yet, so a newcomer is told of a gap once it has.
    const cursor = start.cursor ?? (hub.isFilling ? NOWHERE : undefined);
    if (cursor === undefined || !hub.isInDoubt(start.reach ?? cursor)) {
      this.proceed();
      return;
    }
    if (start.cursor === undefined) this.owner.queueCursor(NOWHERE);
    // The wait may be long, and the client's texts large.
    const [own, reach] = [keepable(cursor), start.reach && keepable(start.reach)];
    const fresh = new Set(start.fresh);
    const { topics } = this.owner.subscription;
    this.start = { ...start, cursor: own, reach, fresh: topics.filter((topic) => fresh.has(topic)) };
    hub.pendingResumes.add(this, reach ?? own);
  }

  proceed(): void {
    const { store, log } = this.hub;
    const { cursor, reach, valuesOf = [], last, chosen } = this.start;
    const fresh = new Set(this.start.fresh);
    // Its texts may be parts of a large request.
    this.start = {};
    const from = cursor && reach && !leadsTo(store.timeline, cursor, reach) ? FOREIGN_CURSOR : cursor;
    const topics = this.owner.subscription.topics.filter((topic) => !fresh.has(topic));
    this.replay = new Replay(store, topics, from, last, chosen);
    this.logReplay = log && !this.owner.needsNotes ? new LogReplay(log, this.replay) : undefined;
    if (this.hub.rules.hasLatest && !chosen) {
      this.values = new OwedValues(store);
      this.values.add(from === undefined || this.replay.foreign ? topics : valuesOf, 'replayed');
      this.values.add(
        this.owner.subscription.topics.filter((topic) => fresh.has(topic)),
        'fresh',
      );
    }
    // Going live at once needs no history, which may be too small to hold what comes before the flush.
    if (this.replay.isAtPresent) this.step();
    else this.owner.schedule();
  }

  /** In place of `begin`, for a live subscriber that is to skip values. Its next `step` starts from the present. */
  pause(): void {
    this.replay = new Replay(this.hub.store, this.owner.subscription.topics);
    this.values = new OwedValues(this.hub.store);
  }

  /** Queues the next part of the replay. Call it when the client has taken the last. */
  step(): void {
    const { replay, owner } = this;
    if (!replay || this.awaitsPage) return;
    const maxBytes = this.stepBytes;
    // Values go before any id: a client that resumed from that id would not be sent them.
    if (this.values?.send(maxBytes, (entry) => owner.queueReplayed(entry, [], false)) === 'more') return;
    if (this.askForPage()) return;
    const { missed, cursor, entries, earlier, done } = replay.next(maxBytes);
    const gaps = this.values && !earlier ? [...new Set([...missed, ...this.values.takeMissed()])] : missed;
    if (gaps.length > 0) owner.queueGap(gaps, cursor);
    for (const entry of entries) this.queueEntry(replay, entry, !earlier && replay.hasId(entry));
    if (!done) return;
    const gained = this.gained.filter((topic) => !(this.values && this.hub.rules.isLatest(topic)));
    if (gained.length > 0) owner.queueGap(gained, this.hub.store.timeline.cursor);
    owner.caughtUp();
  }

  /** The scan writes the step itself, so that a crowd's replay never queues up in front of live messages. */
  take(page: LogPage | undefined): void {
    const { replay, logReplay, owner } = this;
    this.awaitsPage = false;
    // It asks again when it has drained.
    if (!replay || !logReplay || owner.isBehind) return;
    for (const entry of logReplay.next(page, this.stepBytes)) this.queueEntry(replay, entry, true);
    owner.flush();
  }

  topicsChanged(before: readonly string[]): void {
    if (!this.replay) return;
    const { topics } = this.owner.subscription;
    this.replay.restrict(topics);
    const had = new Set(before);
    this.values?.restrict(topics);
    this.values?.add(
      topics.filter((topic) => !had.has(topic)),
      'fresh',
    );
    for (const topic of this.gained) had.delete(topic);
    this.gained = topics.filter((topic) => !had.has(topic));
  }

  /** For a poll that ends while it waits: gives the client its own cursor back, to ask with again. */
  repeatCursor(): void {
    const { replay, owner } = this;
    // A client that gave `reach` would take the event for "caught up", and switch streams too early.
    if (this.hasReach) return;
    if (replay) {
      if (replay.topics.length === owner.subscription.topics.length) owner.queueCursor(replay.cursor);
      return;
    }
    const { cursor = NOWHERE } = this.start;
    // The cursor is the client's own text. For a fresh topic its event would mean "caught up".
    if (!this.hasFresh) owner.queueCursor(/^[\w.-]{1,64}$/.test(cursor) ? cursor : NOWHERE);
  }

  stop(): void {
    this.hub.pendingResumes.remove(this);
    this.hub.log?.scans.remove(this);
  }

  /** Says whether the next step has to come from the log. */
  private askForPage(): boolean {
    const point = this.logReplay?.nextPoint();
    if (point) this.hub.log?.scans.wait(this, point);
    this.awaitsPage = point !== undefined;
    return this.awaitsPage;
  }

  private queueEntry(replay: Replay, entry: Entry, withId: boolean): void {
    const topics = entry.channel === EVERY_CHANNEL ? this.inDoubt(replay.topics) : replay.topics;
    if (topics.length > 0) this.owner.queueReplayed(entry, topics, withId);
  }

  /** A value from after an outage makes up for it. */
  private inDoubt(topics: readonly string[]): string[] {
    return topics.filter((topic) => !this.hub.store.knowsNewest(topic));
  }
}

function keepable(cursor: string): string {
  return cursor.length > MAX_CURSOR_LENGTH ? FOREIGN_CURSOR : ownCopy(cursor);
}
