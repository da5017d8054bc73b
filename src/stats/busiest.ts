import type { Reading } from './reading.js';

type Channels = Reading['channels'];

/** The `limit` channels with the most subscribers, most first. At the cut, `favoured` ones win a tie. */
export function busiest(channels: Channels, limit: number, favoured?: ReadonlySet<string>): Channels {
  if (limit === 0) return [];
  // There may be a channel for each user, so only the counts are sorted in full, as plain numbers.
  const counts = new Uint32Array(channels.map(([, subscribers]) => subscribers)).sort();
  const cut = counts.at(-limit) ?? 0;
  const tied = channels.filter(([, subscribers]) => subscribers === cut);
  return channels
    .filter(([, subscribers]) => subscribers > cut)
    .concat(
      tied.filter(([topic]) => favoured?.has(topic)),
      tied.filter(([topic]) => !favoured?.has(topic)),
    )
    .slice(0, limit)
    .sort(([topic, subscribers], [other, others]) => others - subscribers || (topic < other ? -1 : 1));
}
