import type { Entry } from '../../hub/entry.js';
import type { ChannelHistory } from '../../hub/history/channel-history.js';
import type { History } from '../../hub/history/history.js';
import { type HeapItem, MinHeap } from '../../hub/history/min-heap.js';
import type { ChosenRange } from '../../hub/replay.js';

/** A range's next entry, under its position. */
interface Head extends HeapItem {
  channel: ChannelHistory;
  index: number;
  includes: ChosenRange['includes'];
}

/** Merges the ranges, and reads only as far as its caller does. History must not change meanwhile. */
export function* oldestFirst(history: History, ranges: readonly ChosenRange[]): Generator<Entry> {
  const heads = new MinHeap<Head>();
  for (const { channel: name, after, includes } of ranges) {
    const [channel] = history.matching(name);
    const head = channel && { key: 0, heapIndex: 0, channel, index: channel.indexAfter(after), includes };
    const entry = head && seek(head);
    if (head && entry) heads.add({ ...head, key: entry.position });
  }
  for (let head = heads.first; head; head = heads.first) {
    yield head.channel.at(head.index++);
    const next = seek(head);
    if (next) heads.raiseKey(head, next.position);
    else heads.remove(head);
  }
}

/** Moves a head past the entries that its range leaves out, and gives the one that it is then at. */
function seek(head: Head): Entry | undefined {
  for (; head.index < head.channel.length; head.index++) {
    const entry = head.channel.at(head.index);
    if (head.includes(entry)) return entry;
  }
  return undefined;
}
