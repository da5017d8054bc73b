import { Counters } from '../../src/stats/counters.js';
import type { ChannelCount, ChannelReading } from '../../src/stats/node-channels.js';
import type { NodeStats } from '../../src/stats/node-stats.js';

/** Stats for a test to change between exports. */
export function createStats(
  channels: ChannelCount[] = [],
): NodeStats & ChannelReading & { totals: Counters } {
  return {
    pid: 1,
    uptimeSeconds: 12.5,
    connections: 7,
    channels,
    channelCount: channels.length,
    subscriptions: channels.reduce((sum, [, count]) => sum + count, 0),
    totals: new Counters(),
    residentBytes: 50_000_000,
    heapBytes: 9_000_000,
    eventLoopDelaySeconds: 0.002,
    workers: [{ pid: 1, uptimeSeconds: 12.5, connections: 7 }],
    broker: { up: true, reconnects: 0 },
    messages: { received: 0, oversized: 0, malformed: 0, repeated: 0 },
    history: { bytes: 0, entries: 0 },
  };
}
