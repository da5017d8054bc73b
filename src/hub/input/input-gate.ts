/** Lets delivery keep new messages back while it writes what subscribers are owed. That is how a node slows its publishers. */
export class InputGate {
  private opening: Promise<void> | undefined;

  /** The gate stays shut until the promise that it was given last resolves. */
  shutUntil(written: Promise<void>): void {
    if (this.opening === written) return;
    this.opening = written;
    void written.then(() => {
      if (this.opening === written) this.opening = undefined;
    });
  }

  readonly backedUp = (): Promise<void> | undefined => this.opening;
}
