import { shellLine } from '../../brokers/shell-line.js';
import { channelProblem, covers } from '../../brokers/topic.js';
import { maskUrls } from '../../config/mask.js';
import type { Options } from '../../config/schema.js';
import { eachInTurns, nextTurn } from '../base/pacing.js';
import type { Overview } from '../browser/console/overview.js';
import type { Hub } from '../hub/hub.js';
import { isRoom } from '../hub/presence/names.js';
import type { PresenceSource } from '../hub/presence/source.js';
import { busiest } from './busiest.js';
import type { ChannelCount, ChannelReading } from './node-channels.js';
import { describeNode } from './node-facts.js';
import type { NodeStats } from './node-stats.js';

const MAX_LISTED_CHANNELS = 100;

/** What the console shows of the node's stats. Its size does not grow with the number of channels. */
export async function overview(
  stats: NodeStats & ChannelReading,
  { options, access }: { options: Options; access: { isOpen(topic: string): boolean } },
  search: string,
  tailed: string,
): Promise<Omit<Overview, 'nodes' | 'presence'>> {
  const { channels, totals, messages } = stats;
  const sought = search.trim().toLowerCase();
  const found: ChannelCount[] = [];
  let hearers = 0;
  // Those who have waited for one reading go on all at once.
  await nextTurn();
  await eachInTurns(channels, (channel) => {
    if (!sought || channel[0].toLowerCase().includes(sought)) found.push(channel);
    if (tailed && covers(channel[0], tailed)) hearers += channel[1];
  });
  return {
    node: describeNode(stats.pid, stats.connections).name,
    uptimeSeconds: stats.uptimeSeconds,
    workers: stats.workers.length,
    residentBytes: stats.residentBytes,
    eventLoopDelaySeconds: stats.eventLoopDelaySeconds,
    broker: { name: options.broker, ...stats.broker, cause: maskUrls(stats.broker.cause ?? '') },
    connections: stats.connections,
    received: messages.received,
    deliveries: totals.deliveries,
    history: stats.history,
    channels: {
      count: channels.length,
      found: found.length,
      busiest: await busiest(found, MAX_LISTED_CHANNELS),
    },
    tailed: hearers,
    problems: {
      oversized: messages.oversized,
      malformed: messages.malformed,
      gaps: totals.missedEvents,
      slow: totals.disconnects.slow,
      expired: totals.disconnects.expired,
      ...totals.refusals,
    },
    setup: {
      needsToken: !access.isOpen('news'),
      needsSecret: options.httpSecret !== '',
      brokerLine: shellLine(options),
    },
  };
}

/** What the console shows of all nodes, and of who is in one channel. */
export async function clusterOverview(
  stats: NodeStats,
  { hub, presence }: { hub: Hub; presence: PresenceSource | undefined },
  channel: string,
): Promise<Pick<Overview, 'nodes' | 'presence'>> {
  const hasList = !channelProblem(channel) && isRoom(hub.rules, channel);
  const json = hasList ? await presence?.read(channel) : undefined;
  const nodes = [describeNode(stats.pid, stats.connections), ...((await presence?.otherNodes()) ?? [])];
  return {
    nodes: nodes.sort((a, b) => (a.name < b.name ? -1 : 1)),
    presence: { isOn: presence !== undefined, isRoom: hasList, ...(json && { list: JSON.parse(json) }) },
  };
}
