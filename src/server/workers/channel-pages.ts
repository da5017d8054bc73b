import type { ChannelCount } from '../../stats/node-channels.js';

/** A message between processes is packed and unpacked in one go. */
const CHANNELS_PER_PAGE = 5000;

type Counts = Iterable<ChannelCount>;

/** Gives the next page of a list, or the first of a new one. */
export type NextPage = (isFirst: boolean) => Promise<ChannelCount[]>;

/** Serves lists of channels to another process, which reads one list at a time. */
export function servePages(list: () => Counts | Promise<Counts>): NextPage {
  let rest: Iterator<ChannelCount> | undefined;
  return async (isFirst) => {
    if (isFirst) rest = (await list())[Symbol.iterator]();
    const page: ChannelCount[] = [];
    while (rest && page.length < CHANNELS_PER_PAGE) {
      const next = rest.next();
      if (next.done) rest = undefined;
      else page.push(next.value);
    }
    return page;
  };
}

export async function readPages(nextPage: NextPage): Promise<ChannelCount[]> {
  const channels: ChannelCount[] = [];
  for (;;) {
    const page = await nextPage(channels.length === 0);
    channels.push(...page);
    if (page.length < CHANNELS_PER_PAGE) return channels;
  }
}
