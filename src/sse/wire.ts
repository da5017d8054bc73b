import type { Batch } from './batch.js';

export interface WireOwner {
  /** The wire is gone, whoever closed it. Called once. */
  closed(): void;
}

/** The way to one subscriber. */
export interface Wire {
  owner: WireOwner | undefined;
  /** Bytes written that the kernel has not taken yet. */
  readonly backlog: number;
  /** `done` is called when the kernel has it all, perhaps at once, or perhaps never if the wire closes. */
  write(batch: Batch, done?: () => void): void;
  /** Closes once the backlog is sent. */
  end(): void;
  destroy(): void;
}
