/** The hub's only view of time, so that tests can own it. */
export interface Clock {
  /** Unix milliseconds. */
  now(): number;
  pause(ms: number): Promise<void>;
  /** Lets other work in, between two pieces of a long task. */
  nextTurn(): Promise<void>;
}
