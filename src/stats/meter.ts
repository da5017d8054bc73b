import { monitorEventLoopDelay } from 'node:perf_hooks';
import type { Hub } from '../hub/hub.js';
import type { Counters } from './counters.js';
import type { ProcessReading, Reading, Totals, WorkersReading } from './reading.js';

const DELAY_RESOLUTION_MS = 50;
const DELAY_WINDOW_MS = 5000;

/** Reads this process. */
export class Meter {
  private readonly delay = monitorEventLoopDelay({ resolution: DELAY_RESOLUTION_MS });
  private lastWindowMax = 0;
  private readonly timer = setInterval(() => {
    this.lastWindowMax = this.delay.max;
    this.delay.reset();
  }, DELAY_WINDOW_MS).unref();

  constructor(
    private readonly hub: Hub,
    private readonly counters: Counters,
    private readonly connections: () => number,
  ) {
    this.delay.enable();
  }

  read(): ProcessReading {
    const { rss, heapUsed } = process.memoryUsage();
    const longestTickMs = Math.max(this.lastWindowMax, this.delay.max) / 1e6;
    return {
      pid: process.pid,
      uptimeSeconds: process.uptime(),
      connections: this.connections(),
      channels: this.hub.audience.counts(),
      totals: structuredClone(this.counters),
      residentBytes: rss,
      heapBytes: heapUsed,
      eventLoopDelaySeconds: Math.max(0, longestTickMs - DELAY_RESOLUTION_MS) / 1000,
    };
  }

  close(): void {
    clearInterval(this.timer);
    this.delay.disable();
  }
}

/** The node as a whole: the process that has the broker link, and its workers if it has any. */
export function nodeReading(hub: Hub, own: ProcessReading, workers?: WorkersReading): Reading {
  const all = [own, ...(workers?.living ?? [])];
  const sum = (pick: (reading: ProcessReading) => number): number =>
    all.reduce((total, one) => total + pick(one), 0);
  const channels = new Map<string, number>();
  for (const [topic, count] of all.flatMap((one) => one.channels))
    channels.set(topic, count + (channels.get(topic) ?? 0));
  const { messages, oversized, malformed } = hub.counts;
  const { bytes, entries } = hub.ledger.history;
  return {
    ...own,
    connections: sum((one) => one.connections),
    channels: [...channels],
    totals: [...all.map((one) => one.totals), ...(workers ? [workers.retired] : [])].reduce(addTotals),
    residentBytes: sum((one) => one.residentBytes),
    heapBytes: sum((one) => one.heapBytes),
    eventLoopDelaySeconds: Math.max(...all.map((one) => one.eventLoopDelaySeconds)),
    workers: (workers?.living ?? [own]).map(({ pid, uptimeSeconds, connections }) => ({
      pid,
      uptimeSeconds,
      connections,
    })),
    broker: { up: hub.up, reconnects: Math.max(0, hub.timesUp - 1), cause: hub.feed.downCause },
    messages: { received: messages, oversized, malformed },
    history: { bytes, entries },
  };
}

export function addTotals(a: Totals, b: Totals): Totals {
  return add(a, b) as Totals;
}

/** Totals are numbers, and lists and records of numbers. */
function add(a: unknown, b: unknown): unknown {
  if (typeof a === 'number') return a + (b as number);
  const others = b as Record<string, unknown>;
  if (Array.isArray(a)) return a.map((value, index) => add(value, others[index]));
  return Object.fromEntries(
    Object.entries(a as object).map(([key, value]) => [key, add(value, others[key])]),
  );
}
