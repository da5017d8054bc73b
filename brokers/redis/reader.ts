import type { BrokerListener } from '../broker.js';
import { type Bookmark, isStillThere, standingWithout } from './bookmark.js';
import {
  compareIds,
  contentOf,
  idBefore,
  lossMarker,
  placeOf,
  type RawEntry,
  START_MARKER,
} from './entry.js';
import type { Session } from './session.js';
import { BEFORE_ALL, type Stream } from './stream.js';

/** Redis pages by count alone, so each page is sized by the largest entry of the one before. */
const PAGE_BYTES = 8 * 2 ** 20;
const FIRST_PAGE_ENTRIES = 8;
const MAX_PAGE_ENTRIES = 256;

const CAUSES = {
  passed: 'the stream was trimmed past this node, or deleted',
  cut: 'the stream has lost its latest entries, as in a failover',
};

/** The stream as one life of the link reaches it. */
export interface Source {
  session: Session;
  stream: Stream;
  /** The same on a connection of its own, for reads that wait. */
  tail: Stream;
  waitMs: number;
  seenWhole: boolean;
}

/**
 * Reports a stream in order, across links. Redis reads on from any id without a word about what is missing,
 * so each page is followed by a look at the bookmark, and is reported only if that holds.
 */
export class Reader {
  private bookmark: Bookmark | undefined;
  private pageEntries = FIRST_PAGE_ENTRIES;
  /** A gap that waits for the entry which will give it a place. */
  private gap: { cause: string; resumeAfter: string; marker: string | undefined } | undefined;
  /** The entry whose loss was announced last, so that markers about it are no further gap. */
  private announcedLoss: string | undefined;
  private readonly waiters: (() => void)[] = [];
  private wake: () => void = () => {};

  constructor(private readonly listener: BrokerListener) {}

  /** Changes whenever an entry is read. */
  get latest(): string | undefined {
    return this.bookmark?.id;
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

  async readToEnd(source: Source): Promise<void> {
    const waiting = this.waiters.length;
    while (!(await this.readPage(source)));
    this.releaseWaiters(waiting);
  }

  /** Reports entries as they come, after a `readToEnd`. Rejects when the link ends. */
  async follow(source: Source): Promise<never> {
    for (;;) {
      const bookmark = this.bookmark as Bookmark;
      const read = Promise.all([
        source.tail.after(bookmark.id, this.pageEntries, source.waitMs),
        source.tail.at(bookmark.id),
      ]);
      // A waiting read cannot be hurried, so callers of `catchUp` are served on the other connection.
      while (!(await this.settlesFirst(read))) await this.readToEnd(source);
      const [page, found] = await read;
      if (this.bookmark !== bookmark) continue;
      if (isStillThere(bookmark, found)) this.report(source, page);
      else await this.readToEnd(source);
    }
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
  private async readPage(source: Source): Promise<boolean> {
    const { stream } = source;
    const { bookmark, pageEntries } = this;
    const [page, found, facts] = await Promise.all([
      stream.after(bookmark?.id ?? this.gap?.resumeAfter ?? BEFORE_ALL, pageEntries),
      bookmark && stream.at(bookmark.id),
      stream.facts(),
    ]);
    if (bookmark && !isStillThere(bookmark, found)) {
      const standing = standingWithout(bookmark, facts, source.seenWhole);
      if (standing !== 'whole') {
        const marker = standing === 'cut' ? await stream.add(lossMarker(bookmark.id)) : undefined;
        if (marker) this.announcedLoss = bookmark.id;
        this.gap = { cause: CAUSES[standing], resumeAfter: marker ? bookmark.id : BEFORE_ALL, marker };
        this.bookmark = undefined;
        return false;
      }
    }
    source.seenWhole = true;
    if (!bookmark && page.length === 0) {
      await this.findFooting(source);
      return false;
    }

    this.report(source, page);
    const reached = this.bookmark as Bookmark;
    if (reached.id === facts.latestId) reached.ordinal = facts.added;
    else if (page[0] && String(page[0][0]) === facts.firstId) {
      reached.ordinal = facts.added - facts.length + page.length;
    }
    return page.length < pageEntries;
  }

  /** With no bookmark and nothing to read, makes sure that the next page has an entry. */
  private async findFooting({ stream }: Source): Promise<void> {
    const { gap } = this;
    const marker = gap?.marker ?? (await stream.add(START_MARKER));
    if (!gap) return;
    gap.marker = undefined;
    // The clock of a new primary may be behind the old one's.
    if (compareIds(marker, gap.resumeAfter) <= 0) gap.resumeAfter = idBefore(marker);
  }

  private report({ session }: Source, page: RawEntry[]): void {
    let largest = 1;
    for (const entry of page) {
      if (!session.isOpen) throw new Error('the link to Redis has ended');
      const place = placeOf(entry);
      const content = contentOf(entry);
      const lost = content.type === 'marker' ? content.lost : undefined;
      const toldOfLoss = lost !== undefined && lost !== this.announcedLoss;
      if (this.gap || toldOfLoss) this.listener.gap(this.gap?.cause ?? CAUSES.cut);
      this.gap = undefined;
      if (toldOfLoss) this.announcedLoss = lost;
      const ordinal = (this.bookmark?.ordinal ?? Number.NaN) + 1;
      this.bookmark = { id: entry[0].toString('latin1'), proof: place.proof, ordinal };
      if (content.type === 'message') this.listener.message(content.message, place);
      else this.listener.skip(place, content.type === 'malformed' ? content.problem : undefined);
      largest = Math.max(
        largest,
        entry[1].reduce((bytes, field) => bytes + field.length, 0),
      );
    }
    if (page.length === 0) return;
    this.pageEntries = Math.min(Math.ceil(PAGE_BYTES / largest), this.pageEntries * 2, MAX_PAGE_ENTRIES);
  }
}
