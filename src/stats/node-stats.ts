import type { Counters } from './counters.js';

/** The fields of `Counters`, as plain data. */
export type Totals = Omit<Counters, 'observeDelivery'>;

/** What one process reports. */
export interface ProcessStats {
  pid: number;
  uptimeSeconds: number;
  connections: number;
  totals: Totals;
  residentBytes: number;
  heapBytes: number;
  /** The longest that the event loop was held up, in the last ten seconds or so. */
  eventLoopDelaySeconds: number;
}

export interface WorkersStats {
  living: ProcessStats[];
  /** What the workers that have died had counted, so that no total goes back. */
  retired: Totals;
}

/** The whole node at one moment, but for its channels. It is cheap to read. */
export interface NodeStats extends ProcessStats {
  /** Each process that serves subscribers. */
  workers: Pick<ProcessStats, 'pid' | 'uptimeSeconds' | 'connections'>[];
  broker: { up: boolean; reconnects: number; cause?: string | undefined };
  /** From the broker: delivered, dropped for their size, skipped as badly written, and dropped as repeats. */
  messages: { received: number; oversized: number; malformed: number; repeated: number };
  history: { bytes: number; entries: number };
}

export type ReadStats = () => Promise<NodeStats>;

/** Joins the stats with a reading of the channels. Either may wait for a silent worker, so both are begun first. */
export async function withChannels<Channels>(
  stats: Promise<NodeStats>,
  channels: Promise<Channels>,
): Promise<NodeStats & Channels> {
  const [ofNode, ofChannels] = await Promise.all([stats, channels]);
  return { ...ofNode, ...ofChannels };
}
