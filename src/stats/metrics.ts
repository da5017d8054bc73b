import { DELIVERY_BOUNDS } from './counters.js';
import type { ChannelTotals } from './node-channels.js';
import type { NodeStats } from './node-stats.js';

export type Figures = NodeStats & ChannelTotals;

export interface Metric {
  name: string;
  type: 'gauge' | 'counter';
  help: string;
  /** One number, or one for each reason. */
  read(stats: Figures): number | Readonly<Record<string, number>>;
}

/** The one list of what every exporter reports, beside the channels and the delivery time. */
export const METRICS: readonly Metric[] = [
  gauge('connections', 'Open streams, polls and sockets', (node) => node.connections),
  gauge('channels', 'Channels and wildcards that have a subscriber', (node) => node.channelCount),
  gauge('subscriptions', 'Subscribers, summed over all channels', (node) => node.subscriptions),
  counter('messages_received', 'Messages taken from the broker', (node) => node.messages.received),
  counter('messages_dropped', 'Messages from the broker that could not be delivered', ({ messages }) => ({
    oversized: messages.oversized,
    malformed: messages.malformed,
  })),
  counter(
    'messages_repeated',
    'Repeats that were dropped by their idempotency key',
    (node) => node.messages.repeated,
  ),
  counter('deliveries', 'Messages written to subscribers', (node) => node.totals.deliveries),
  counter('sent_bytes', 'Bytes written to subscribers', (node) => node.totals.bytesOut),
  counter('replays', 'Subscribers that resumed with a cursor', (node) => node.totals.replays),
  counter('replayed_messages', 'Messages sent from history', (node) => node.totals.replayedMessages),
  counter('missed_events', 'Gaps announced to subscribers', (node) => node.totals.missedEvents),
  counter('disconnects', 'Connections that ended', (node) => node.totals.disconnects),
  counter('refusals', 'Requests that were turned down', (node) => node.totals.refusals),
  gauge('broker_up', '1 while the link to the broker works, else 0', (node) => Number(node.broker.up)),
  counter('broker_reconnects', 'Times that the link came back', (node) => node.broker.reconnects),
  gauge('history_messages', 'Messages held for replay', (node) => node.history.entries),
  gauge('history_bytes', 'Size of the history', (node) => node.history.bytes),
  gauge('event_loop_delay_seconds', 'Longest recent stall', (node) => node.eventLoopDelaySeconds),
  gauge('resident_memory_bytes', 'Resident memory of all processes', (node) => node.residentBytes),
  gauge('heap_used_bytes', 'JavaScript heap in use in all processes', (node) => node.heapBytes),
  gauge('workers', 'Processes that serve subscribers', (node) => node.workers.length),
  gauge('uptime_seconds', 'Time since the node started', (node) => node.uptimeSeconds),
];

/** The bound of the bucket that holds this share of the deliveries, or the last bound. None without any. */
export function deliveryQuantile(buckets: readonly number[], share: number): number | undefined {
  let toPass = share * buckets.reduce((sum, count) => sum + count, 0);
  if (toPass === 0) return undefined;
  for (const [index, bound] of DELIVERY_BOUNDS.entries()) {
    toPass -= buckets[index] ?? 0;
    if (toPass <= 0) return bound;
  }
  return DELIVERY_BOUNDS.at(-1);
}

function gauge(name: string, help: string, read: Metric['read']): Metric {
  return { name, type: 'gauge', help, read };
}

function counter(name: string, help: string, read: Metric['read']): Metric {
  return { name, type: 'counter', help, read };
}
