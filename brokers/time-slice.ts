const SLICE_MS = 25;

/**
 * Says when reporting messages has kept the event loop for long enough. Their number or size cannot, because a
 * message costs as much as it has subscribers.
 */
export class TimeSlice {
  private spentMs = 0;

  /** The caller should now let other work have a turn, and then `renew`. */
  get isUsedUp(): boolean {
    return this.spentMs >= SLICE_MS;
  }

  /** Runs a task, and counts its time. */
  spend(task: () => void): void {
    const start = performance.now();
    task();
    this.spentMs += performance.now() - start;
  }

  renew(): void {
    this.spentMs = 0;
  }

  async renewNextTurn(): Promise<void> {
    await new Promise(setImmediate);
    this.renew();
  }
}
