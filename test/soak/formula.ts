import { MIB } from './sizes.js';

const KIB = 1024;

/** The terms of the formula in docs/limits.md that the soak fills. */
export interface Load {
  historyBytes: number;
  maxTotalBufferBytes: number;
  /** The totals for unfinished requests, as far as they are in use. */
  requestBytes: number;
  /** Entries in the tables of names: topics that are held or linger, and the nginx dialects' channels. */
  names: number;
  plainConnections: number;
  /** TLS connections, and HTTP/2 streams. */
  secureConnections: number;
}

export function mostResidentBytes(load: Load): number {
  const held = load.historyBytes + load.maxTotalBufferBytes + load.requestBytes + load.names * KIB;
  return 128 * MIB + 2 * held + 16 * KIB * load.plainConnections + 96 * KIB * load.secureConnections;
}
