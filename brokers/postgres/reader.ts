import type { BrokerListener } from '../broker.js';
import { ReportPace } from '../report-pace.js';
import type { Session } from '../session.js';
import { type EntryId, GAP_MARKER_CAUSE, isSameEntry, type LogEntry, reportEntry } from './entry.js';
import type { LogTable } from './log-table.js';

const TRIMMED = 'the log was trimmed past this node';
const ROLLED_BACK = 'the log has lost entries that this node had read, as in a restore or a failover';

/** Reports the log in order, across sessions. Each page starts with the entry that was read last, as a check. */
export class LogReader {
  private last: EntryId | undefined;
  /** No entry that was reported is later than this, whatever the server's clock has done. */
  private latestTime = 0;
  private readonly pace: ReportPace;

  constructor(private readonly listener: BrokerListener) {
    this.pace = new ReportPace(listener);
  }

  /** Resolves to whether all up to `head` has been reported. If not, a later call will get further. */
  async readThrough(head: EntryId, table: LogTable, session: Session): Promise<boolean> {
    if (isSameEntry(head, this.last)) return true;
    do {
      const { entries, gap } = await this.nextPage(table);
      if (entries.length === 0) return false;
      await this.report(entries, gap, session);
    } while ((this.last as EntryId).position < head.position);
    return true;
  }

  private async nextPage(table: LogTable): Promise<{ entries: LogEntry[]; gap?: string }> {
    const { last } = this;
    if (!last) return { entries: await table.page(0) };
    const entries = await table.page(last.position, { knowsFirst: true });
    const [first] = entries;
    if (isSameEntry(first, last)) return { entries: entries.slice(1) };
    if (first && first.position > last.position) return { entries, gap: TRIMMED };
    const marker = await this.findNewMarker(table);
    return { entries: marker === undefined ? [] : await table.page(marker), gap: ROLLED_BACK };
  }

  /**
   * Where to go on in a log that has forked from the one that was read. All that follows a new marker is new.
   * If the server has not noticed the fork, this node writes one, which tells the other nodes too.
   */
  private async findNewMarker(table: LogTable): Promise<number | undefined> {
    const marker = await table.firstMarkerAfter(this.latestTime);
    if (marker !== undefined) return marker;
    const { state, head } = await table.move({ marksLoss: true });
    return state === 'busy' ? undefined : head?.position;
  }

  private async report(entries: LogEntry[], gapBefore: string | undefined, session: Session): Promise<void> {
    let gap = gapBefore;
    for (const entry of entries) {
      const pause = this.pace.pause();
      if (pause) await pause;
      this.pace.count();
      if (session.cause) throw session.cause;
      const { position, proof, storedTime, marker } = entry;
      if (marker === 'gap') gap ??= GAP_MARKER_CAUSE;
      if (this.last && position !== this.last.position + 1) gap ??= 'entries were deleted from the log';
      if (gap) this.listener.gap(gap);
      gap = undefined;
      this.last = { position, proof };
      this.latestTime = Math.max(this.latestTime, storedTime);
      reportEntry(entry, this.listener);
    }
  }
}
