/** Asks one worker how many subscribers it has on some channels. A worker that is late counts as having none. */
export class WorkerCounts {
  /** While the worker is late it is asked nothing more, so that questions do not pile up. */
  private lateAnswers = 0;

  constructor(
    private readonly ask: (channels: readonly string[]) => Promise<number[]>,
    private readonly patienceMs: number,
  ) {}

  /** In the order of the channels, or empty. */
  async of(channels: readonly string[]): Promise<number[]> {
    if (this.lateAnswers > 0) return [];
    // It fails only if the worker has ended, and its subscribers with it.
    const answer = this.ask(channels).catch((): number[] => []);
    return new Promise((resolve) => {
      const timer = setTimeout(() => {
        this.lateAnswers++;
        void answer.then(() => this.lateAnswers--);
        resolve([]);
      }, this.patienceMs);
      void answer.then(resolve).then(() => clearTimeout(timer));
    });
  }
}
