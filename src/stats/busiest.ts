import { eachInTurns } from '../base/pacing.js';
import type { ChannelCount } from './node-channels.js';

/** The `limit` channels with the most subscribers, most first. At the cut, `favoured` ones win a tie. */
export async function busiest(
  channels: readonly ChannelCount[],
  limit: number,
  favoured?: ReadonlySet<string>,
): Promise<ChannelCount[]> {
  if (limit === 0) return [];
  const cut = await countAtRank(channels, limit);
  const [above, favouredAtCut, othersAtCut]: [ChannelCount[], ChannelCount[], ChannelCount[]] = [[], [], []];
  await eachInTurns(channels, (channel) => {
    if (channel[1] > cut) above.push(channel);
    if (channel[1] !== cut) return;
    if (favoured?.has(channel[0])) favouredAtCut.push(channel);
    else if (othersAtCut.length < limit) othersAtCut.push(channel);
  });
  return [...above, ...favouredAtCut, ...othersAtCut]
    .slice(0, limit)
    .sort(([topic, subscribers], [other, others]) => others - subscribers || (topic < other ? -1 : 1));
}

/** There may be a channel for each user, but there are few different counts, so only those are sorted. */
async function countAtRank(channels: readonly ChannelCount[], rank: number): Promise<number> {
  const channelsWith = new Map<number, number>();
  await eachInTurns(channels, ([, count]) => channelsWith.set(count, (channelsWith.get(count) ?? 0) + 1));
  let passed = 0;
  for (const [count, howMany] of [...channelsWith].sort(([one], [other]) => other - one)) {
    passed += howMany;
    if (passed >= rank) return count;
  }
  return 0;
}
