import type { ChannelCount } from '../../stats/node-channels.js';
import { type NextPage, readPages } from './channel-pages.js';

/** Fetches one worker's channels for the primary. While the worker is silent, its last list stands in. */
export class WorkerChannels {
  private last: readonly ChannelCount[] = [];
  private fetching: Promise<void> | undefined;

  constructor(
    private readonly nextPage: NextPage,
    private readonly patienceMs: number,
  ) {}

  async list(): Promise<readonly ChannelCount[]> {
    this.fetching ??= new Promise((resolve) => void this.fetch(resolve));
    await this.fetching;
    return this.last;
  }

  private async fetch(stopWaiting: () => void): Promise<void> {
    const silence = setTimeout(stopWaiting, this.patienceMs);
    const pages = readPages((isFirst) => {
      silence.refresh();
      return this.nextPage(isFirst);
    });
    // It fails only if the worker has ended, and its subscribers with it.
    this.last = await pages.catch(() => []);
    clearTimeout(silence);
    this.fetching = undefined;
    stopWaiting();
  }
}
