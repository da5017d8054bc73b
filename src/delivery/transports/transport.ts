import type { Batch } from '../encodings/batch.js';

export interface TransportOwner {
  /** The transport is gone, whoever closed it. Called once. */
  closed(): void;
}

/** The way to one subscriber. */
export interface Transport {
  owner: TransportOwner | undefined;
  /** Bytes given to `write` that the kernel has not taken yet. */
  readonly backlog: number;
  /** Whether it has closed. The owner may not have been told yet. */
  readonly isClosed: boolean;
  /** Whether Node finishes even a small write in a later turn of the event loop. */
  readonly finishesLater?: boolean;
  /** Where a transport can: gives the kernel as much as it takes now, and says how much. It needs no backlog. */
  writeAtOnce?(batch: Batch): number;
  /** `done` is called later, when the kernel has it all; with an error, or perhaps never, if the transport closes. */
  write(batch: Batch, done?: (error?: Error | null) => void): void;
  /** Closes once the backlog is sent. */
  end(): void;
  /** Closes at once, in a way that a client cannot take for a good end. */
  destroy(): void;
}
