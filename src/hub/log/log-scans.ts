import type { Clock } from '../clock.js';
import { comparePlaces, comparePoints, type LogPoint } from '../cursors/log-cursor.js';
import type { LogPage } from './log-page.js';

export const MAX_SCANS = 4;

/** Recent pages are kept for readers that need a moment between steps, until no scan has run for a while. */
export const MAX_KEPT_BYTES = 8 * 2 ** 20;
const KEEP_MS = 1000;

/** A scan serves readers for so long, or so many of them, before live subscribers get a turn. */
const TURN_MS = 5;
const READERS_PER_TURN = 1000;

const RETRY_MS = 250;
/** Failed reads in a row, while the broker is up, after which those who wait are told of a gap. */
const MAX_FAILURES = 4;

export interface PageReader {
  /** Gives the page that it waited for, which it must not keep, or nothing if the log cannot be read. */
  take(page: LogPage | undefined): void;
}

export interface PageSource {
  isUp(): boolean;
  /** Whether a page that was read earlier still holds. */
  isCurrent(page: LogPage): boolean;
  read(from: LogPoint): Promise<LogPage>;
}

interface Scan {
  from: LogPoint;
  page: LogPage | undefined;
}

/**
 * Brings pages of the log to the readers that wait for them. A scan moves forward only, like a lift: it goes to the
 * nearest reader ahead, and serves everyone within that page. So a crowd costs a few passes over the log, however
 * large it is. A reader waits for one step at a time, and one that has stalled does not ask again.
 */
export class LogScans {
  pagesRead = 0;
  private readonly waiting = new Map<PageReader, LogPoint>();
  private readonly scans = new Set<Scan>();
  private kept: LogPage[] = [];
  private failures = 0;
  private scansBegun = 0;
  private isCountingIdle = false;

  constructor(
    private readonly source: PageSource,
    private readonly clock: Clock,
  ) {}

  get running(): number {
    return this.scans.size;
  }

  get bytesHeld(): number {
    return bytesOf([...new Set([...this.kept, ...[...this.scans].flatMap(({ page }) => page ?? [])])]);
  }

  /** Asks for the page that follows a point. It comes in a later turn of the event loop. */
  wait(reader: PageReader, point: LogPoint): void {
    this.waiting.set(reader, point);
    if (this.scans.size < MAX_SCANS && !this.isInHand(point)) void this.run(point);
  }

  remove(reader: PageReader): void {
    this.waiting.delete(reader);
  }

  private async run(start: LogPoint): Promise<void> {
    this.scansBegun++;
    for (let from: LogPoint | undefined = start; from; ) {
      const scan: Scan = { from, page: undefined };
      this.scans.add(scan);
      this.startMore();
      scan.page = await this.pageAt(from);
      if (scan.page) await this.serve(scan.page, from);
      await (scan.page ? this.clock.nextTurn() : this.clock.pause(RETRY_MS));
      this.scans.delete(scan);
      from = this.firstWaiting(from);
    }
    this.startMore();
    if (this.scans.size === 0) void this.dropPagesWhenIdle();
  }

  /** Starts a scan for those that the running ones have passed or have yet to reach, if there is room. */
  private startMore(): void {
    const from = this.scans.size < MAX_SCANS ? this.firstWaiting() : undefined;
    if (from) void this.run(from);
  }

  /** The earliest point that is waited at, beyond `after`, and that no scan has in hand. */
  private firstWaiting(after?: LogPoint): LogPoint | undefined {
    let first: LogPoint | undefined;
    for (const point of this.waiting.values()) {
      const isEarlier = !first || comparePoints(point, first) < 0;
      if (isEarlier && (!after || comparePoints(point, after) > 0) && !this.isInHand(point)) first = point;
    }
    return first;
  }

  private isInHand(point: LogPoint): boolean {
    for (const { from, page } of this.scans) {
      const through = page?.last?.point ?? from;
      if (comparePlaces(from, point) <= 0 && comparePlaces(point, through) <= 0) return true;
    }
    return false;
  }

  /** Gives nothing if it should be tried again later. */
  private async pageAt(from: LogPoint): Promise<LogPage | undefined> {
    const { source } = this;
    this.kept = this.kept.filter((page) => source.isCurrent(page));
    const known = this.kept.findLast((page) => page.spans(from));
    // An outage loses nothing, so it is waited out.
    if (known || !source.isUp()) return known;
    try {
      const page = await source.read(from);
      this.pagesRead++;
      this.failures = 0;
      this.kept.push(page);
      while (this.kept.length > 1 && bytesOf(this.kept) > MAX_KEPT_BYTES) this.kept.shift();
      return page;
    } catch {
      await this.noteFailure();
      return undefined;
    }
  }

  private async noteFailure(): Promise<void> {
    // Scans fail together, and a broken link takes a moment to be noticed.
    const { failures } = this;
    await this.clock.pause(RETRY_MS);
    if (!this.source.isUp()) this.failures = 0;
    else if (this.failures === failures && ++this.failures >= MAX_FAILURES) {
      this.failures = 0;
      await this.handOut(undefined, () => true);
    }
  }

  /** Those at `from` get the page even if it has nothing for them, so that they stop asking. */
  private serve(page: LogPage, from: LogPoint): Promise<void> {
    return this.handOut(page, (point) => page.spans(point) || comparePoints(point, from) === 0);
  }

  private async handOut(page: LogPage | undefined, isDue: (point: LogPoint) => boolean): Promise<void> {
    const { clock, waiting } = this;
    let [served, since] = [0, clock.now()];
    for (const reader of [...waiting.keys()]) {
      const point = waiting.get(reader);
      if (!point || !isDue(point)) continue;
      waiting.delete(reader);
      reader.take(page);
      if (++served < READERS_PER_TURN && clock.now() - since < TURN_MS) continue;
      await clock.nextTurn();
      [served, since] = [0, clock.now()];
    }
  }

  private async dropPagesWhenIdle(): Promise<void> {
    if (this.isCountingIdle) return;
    this.isCountingIdle = true;
    for (let begun = -1; begun !== this.scansBegun || this.scans.size > 0; ) {
      begun = this.scansBegun;
      await this.clock.pause(KEEP_MS);
    }
    this.kept = [];
    this.isCountingIdle = false;
  }
}

function bytesOf(pages: readonly LogPage[]): number {
  return pages.reduce((sum, { bytes }) => sum + bytes, 0);
}
