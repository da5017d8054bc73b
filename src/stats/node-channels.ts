import { eachInTurns, paced } from '../base/pacing.js';
import type { SubscriberIndex } from '../hub/subscriber-index.js';

export type ChannelCount = [topic: string, subscribers: number];

export interface ChannelTotals {
  /** Channels and wildcards that have a subscriber. */
  channelCount: number;
  /** Subscribers, summed over them. */
  subscriptions: number;
}

/** Those who ask together share one, so nobody may change it. */
export interface ChannelReading extends ChannelTotals {
  channels: readonly ChannelCount[];
}

/** The topics that have subscribers on this node. Unlike the other stats, a list of them takes many turns to make. */
export interface NodeChannels {
  count(): Promise<ChannelTotals>;
  list(): Promise<ChannelReading>;
}

/** For a node of one process. */
export function ownChannels(index: SubscriberIndex): NodeChannels {
  return {
    count: async () => ({ channelCount: index.topicCount, subscriptions: index.subscriptions }),
    list: paced(() => readingOf(index.counts())),
  };
}

/** For a primary. Workers may have the same topics, so only their lists can tell how many there are. */
export function summedChannels(listEach: () => Promise<(readonly ChannelCount[])[]>): NodeChannels {
  const list = paced(async () => {
    const sums = new Map<string, number>();
    for (const counts of await listEach()) {
      await eachInTurns(counts, ([topic, count]) => sums.set(topic, count + (sums.get(topic) ?? 0)));
    }
    return readingOf(sums);
  });
  return {
    count: () => list().then(({ channelCount, subscriptions }) => ({ channelCount, subscriptions })),
    list,
  };
}

export async function readingOf(counts: Iterable<ChannelCount>): Promise<ChannelReading> {
  const channels: ChannelCount[] = [];
  let subscriptions = 0;
  await eachInTurns(counts, (channel) => {
    channels.push(channel);
    subscriptions += channel[1];
  });
  return { channels, channelCount: channels.length, subscriptions };
}
