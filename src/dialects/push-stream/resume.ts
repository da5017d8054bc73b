import { nextTurn } from '../../base/pacing.js';
import type { ChosenRange } from '../../hub/replay.js';
import type { ChannelDirectory, StampedEntry } from '../nginx/channel-directory.js';
import { isAfter, type TimeTag } from '../nginx/time-tag.js';
import type { LastReceived, RequestedChannels } from './request.js';

/** How many entries a search passes before it waits for a turn of its own, and then in each such turn. */
const FIRST_LOOKS = 2000;
const LOOKS_PER_TURN = 20_000;

/** The module's tags count from 1 within a second, across all channels. */
export function timeTagOf({ note: stamp }: StampedEntry): TimeTag {
  return { second: stamp.second, tag: stamp.rank + 1 };
}

/**
 * Finds where the stored messages that a subscriber asks for begin in each channel. Every range also takes in what is
 * published during the search, which a poll's cursor would otherwise skip.
 */
export async function findDue(
  directory: ChannelDirectory,
  channels: RequestedChannels,
  cursor: LastReceived,
): Promise<ChosenRange[]> {
  const { position } = directory;
  const includes = directory.storedTest();
  const ranges: ChosenRange[] = [];
  let looksLeft = FIRST_LOOKS;
  for (const [channel, count] of channels) {
    const stored = directory.stored(channel, () => looksLeft--);
    const after = count > 0 ? newest(stored, count) : since(stored, cursor);
    ranges.push({ channel, after: Math.min(after ?? position, position), includes });
    if (looksLeft > 0) continue;
    await nextTurn();
    looksLeft = LOOKS_PER_TURN;
  }
  return ranges;
}

/** The position after which the newest `count` are found. */
function newest(newestFirst: Iterable<StampedEntry>, count: number): number | undefined {
  let after: number | undefined;
  let found = 0;
  for (const entry of newestFirst) {
    after = entry.position - 1;
    if (++found === count) break;
  }
  return after;
}

/** The position that a cursor stands for. Of an event id and a time, the one that starts earlier wins. */
function since(newestFirst: Iterable<StampedEntry>, { eventId, timeTag }: LastReceived): number | undefined {
  if (eventId === '' && !timeTag) return undefined;
  let after: number | undefined;
  for (const entry of newestFirst) {
    if (timeTag && isAfter(timeTagOf(entry), timeTag)) after = entry.position - 1;
    else if (eventId === '') break;
    else if (entry.meta?.['event-id'] === eventId) after = entry.position;
  }
  return after;
}
