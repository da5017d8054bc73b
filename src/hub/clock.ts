/** The hub's only view of time, so that tests can own it. */
export interface Clock {
  /** Unix milliseconds. */
  now(): number;
  /** With 0, it only lets other work have a turn. */
  pause(ms: number): Promise<void>;
}
