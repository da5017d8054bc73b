import type { BrokerListener } from '../../broker.js';
import { ReportPace } from '../../report-pace.js';
import type { RedisSession } from '../session.js';
import { BEFORE_ALL, type StreamCommands } from './commands.js';
import {
  compareIds,
  contentOf,
  idBefore,
  lossMarker,
  placeOf,
  type RedisEntry,
  reportEntry,
  START_MARKER,
  sizeOf,
} from './entry.js';
import { isStillThere, type LastReadEntry, lossAfter } from './last-read.js';
import { PageSize } from './page-size.js';
import type { TrimPoints } from './trim-points.js';

/** An entry up to this size is fetched again with every page, which saves a round trip. */
const SMALL_ENTRY_BYTES = 4096;

const CAUSES = {
  trimmed: 'the stream was trimmed past this node, or deleted',
  rolledBack: 'the stream has lost its latest entries, as in a failover',
};

/** The stream, as one session reaches it. */
export interface SessionStream {
  session: RedisSession;
  stream: StreamCommands;
  /** On a connection of its own, for reads that block. */
  tail: StreamCommands;
  waitMs: number;
  /** Whether this session has checked that it is the stream that was read before. */
  isRecognised: boolean;
}

/**
 * Reports a stream in order, across sessions. Redis reads on from any id without saying what is missing, so
 * a page is reported only after a check that the entry which was read last is still there.
 */
export class StreamReader {
  readonly pageSize = new PageSize();
  private lastRead: LastReadEntry | undefined;
  /** A gap that was found. It is reported just before the next entry, which gives it a place. */
  private gap: { cause: string; resumeAfter: string; marker: string | undefined } | undefined;
  /**
   * The entry that the last marker of a loss named, so that further markers about it are no further gap. This node's
   * own marker is a gap too: a client may come from another node with a cursor between the loss and the marker.
   */
  private announcedLoss: string | undefined;
  private readonly waiters: (() => void)[] = [];
  private wake: () => void = () => {};
  private readonly pace: ReportPace;

  constructor(
    private readonly listener: BrokerListener,
    private readonly trimPoints: TrimPoints,
  ) {
    this.pace = new ReportPace(listener);
  }

  /** Resolves after a `readToEnd` that began after this call. */
  catchUp(): Promise<void> {
    return new Promise((resolve) => {
      this.waiters.push(resolve);
      this.wake();
    });
  }

  releaseWaiters(count = this.waiters.length): void {
    for (const resolve of this.waiters.splice(0, count)) resolve();
  }

  private async readToEnd(source: SessionStream): Promise<void> {
    const waiting = this.waiters.length;
    while (!(await this.readPage(source)));
    this.releaseWaiters(waiting);
  }

  /**
   * The first `readToEnd` of a session. `written` is the last entry that this node added: if the log has lost it
   * before any node read it, only this node can tell.
   */
  async resume(source: SessionStream, written: string | undefined): Promise<void> {
    const { stream } = source;
    const { lastRead, announcedLoss } = this;
    const wasUnread = written !== undefined && lastRead !== undefined && compareIds(written, lastRead.id) > 0;
    await this.readToEnd(source);
    if (!wasUnread || this.announcedLoss !== announcedLoss || (await stream.at(written))) return;
    const { firstId } = await stream.info();
    // Then it was trimmed, and each node knows whether it had read it.
    if (firstId === undefined || compareIds(firstId, written) > 0) return;
    await stream.add(lossMarker(written));
    await this.readToEnd(source);
  }

  /** Reports entries as they come, after a `readToEnd`. Rejects when the link ends. */
  async follow(source: SessionStream): Promise<never> {
    for (;;) {
      const lastRead = this.lastRead as LastReadEntry;
      const read = this.pageAfter(lastRead, source.tail, source.waitMs);
      // A waiting read cannot be hurried, so callers of `catchUp` are served on the other connection.
      while (!(await this.settlesFirst(read))) await this.readToEnd(source);
      const page = await read;
      if (this.lastRead !== lastRead) continue;
      if (page) await this.report(source, page.entries, page.streamLength);
      else await this.readToEnd(source);
    }
  }

  /** Returns nothing if the entry that was read last is gone. */
  private async pageAfter(lastRead: LastReadEntry, stream: StreamCommands, waitMs?: number) {
    const isSmall = lastRead.bytes <= SMALL_ENTRY_BYTES;
    const [entries, streamLength, small] = await Promise.all([
      stream.after(lastRead.id, this.pageSize.entries, waitMs),
      stream.length(),
      isSmall ? stream.at(lastRead.id) : undefined,
    ]);
    const isUnchanged = entries.length === 0 && streamLength === lastRead.streamLength;
    if (!isSmall && isUnchanged) return { entries, streamLength };
    if (!isStillThere(lastRead, isSmall ? small : await stream.at(lastRead.id))) return undefined;
    lastRead.streamLength = streamLength;
    return { entries, streamLength };
  }

  /** Whether a read settles before anybody calls `catchUp`. */
  private settlesFirst(read: Promise<unknown>): Promise<boolean> {
    return new Promise((resolve) => {
      const settled = (): void => resolve(true);
      read.then(settled, settled);
      this.wake = () => resolve(false);
      if (this.waiters.length > 0) this.wake();
    });
  }

  /** Resolves to whether the end was reached. */
  private async readPage(source: SessionStream): Promise<boolean> {
    const { lastRead } = this;
    const pageEntries = this.pageSize.entries;
    const page = lastRead && source.isRecognised ? await this.pageAfter(lastRead, source.stream) : undefined;
    if (!page) return this.readPageWithInfo(source);
    await this.report(source, page.entries, page.streamLength);
    return page.entries.length < pageEntries;
  }

  /** As `readPage`, but also asks XINFO. For a new session, or when the entry that was read last is gone. */
  private async readPageWithInfo(source: SessionStream): Promise<boolean> {
    const { stream } = source;
    const { lastRead } = this;
    const pageEntries = this.pageSize.entries;
    const [page, found, info] = await Promise.all([
      stream.after(lastRead?.id ?? this.gap?.resumeAfter ?? BEFORE_ALL, pageEntries),
      lastRead && stream.at(lastRead.id),
      stream.info(),
    ]);
    if (lastRead) lastRead.streamLength = isStillThere(lastRead, found) ? info.length : undefined;
    if (lastRead && lastRead.streamLength === undefined) {
      const loss = lossAfter(lastRead, info, source.isRecognised);
      if (loss !== 'none') {
        const marker = loss === 'rolledBack' ? await stream.add(lossMarker(lastRead.id)) : undefined;
        this.gap = { cause: CAUSES[loss], resumeAfter: marker ? lastRead.id : BEFORE_ALL, marker };
        this.lastRead = undefined;
        this.trimPoints.clear();
        return false;
      }
    }
    source.isRecognised = true;
    if (!lastRead && page.length === 0) {
      await this.ensureNextEntry(source);
      return false;
    }

    await this.report(source, page, info.length);
    const reached = this.lastRead as LastReadEntry;
    if (reached.id === info.latestId) reached.ordinal = info.added;
    else if (page[0] && String(page[0][0]) === info.firstId) {
      reached.ordinal = info.added - info.length + page.length;
    }
    return page.length < pageEntries;
  }

  /** When there is no entry to go on from and none to read, makes sure that the next page has one. */
  private async ensureNextEntry({ stream }: SessionStream): Promise<void> {
    const { gap } = this;
    const marker = gap?.marker ?? (await stream.add(START_MARKER));
    if (!gap) return;
    gap.marker = undefined;
    // The clock of a new primary may be behind the old one's.
    if (compareIds(marker, gap.resumeAfter) <= 0) gap.resumeAfter = idBefore(marker);
  }

  private async report({ session }: SessionStream, page: RedisEntry[], streamLength: number): Promise<void> {
    let largest = 1;
    for (const entry of page) {
      const pause = this.pace.pause();
      if (pause) await pause;
      this.pace.count();
      if (session.cause) throw new Error('the link to Redis has ended');
      const place = placeOf(entry);
      const content = contentOf(entry);
      const lost = content.type === 'marker' ? content.lost : undefined;
      const toldOfLoss = lost !== undefined && lost !== this.announcedLoss;
      if (this.gap || toldOfLoss) this.listener.gap(this.gap?.cause ?? CAUSES.rolledBack);
      this.gap = undefined;
      if (toldOfLoss) this.announcedLoss = lost;
      const ordinal = (this.lastRead?.ordinal ?? Number.NaN) + 1;
      const [id, bytes] = [entry[0].toString('latin1'), sizeOf(entry)];
      this.lastRead = { id, proof: place.proof, ordinal, bytes, streamLength };
      this.trimPoints.add(id, bytes);
      reportEntry(this.listener, content, place);
      largest = Math.max(largest, bytes);
    }
    if (page.length > 0) this.pageSize.fit(largest);
  }
}
