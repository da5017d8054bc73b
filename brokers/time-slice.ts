const SLICE_MS = 25;

/**
 * Says when reporting messages has kept the event loop for long enough. Their number or size cannot, because a
 * message costs as much as it has subscribers.
 */
export class TimeSlice {
  private spentMs = 0;
  private since = 0;

  /** The caller should now let other work have a turn, and then `renew`. */
  get isUsedUp(): boolean {
    return this.spentMs >= SLICE_MS;
  }

  start(): void {
    this.since = performance.now();
  }

  stop(): void {
    this.spentMs += performance.now() - this.since;
  }

  renew(): void {
    this.spentMs = 0;
  }

  async renewNextTurn(): Promise<void> {
    await new Promise(setImmediate);
    this.renew();
  }
}
