import { monitorEventLoopDelay } from 'node:perf_hooks';
import type { Hub } from '../hub/hub.js';
import type { Counters } from './counters.js';
import type { NodeStats, ProcessStats, WorkersStats } from './node-stats.js';

const DELAY_RESOLUTION_MS = 50;
const DELAY_WINDOW_MS = 5000;

/** Measures this process: its connections, counters, memory and event loop. */
export class ProcessMeter {
  private readonly delay = monitorEventLoopDelay({ resolution: DELAY_RESOLUTION_MS });
  private lastWindowMax = 0;
  private readonly timer = setInterval(() => {
    this.lastWindowMax = this.delay.max;
    this.delay.reset();
  }, DELAY_WINDOW_MS).unref();

  constructor(
    private readonly counters: Counters,
    private readonly connections: () => number,
  ) {
    this.delay.enable();
  }

  read(): ProcessStats {
    const { rss, heapUsed } = process.memoryUsage();
    const longestTickMs = Math.max(this.lastWindowMax, this.delay.max) / 1e6;
    return {
      pid: process.pid,
      uptimeSeconds: process.uptime(),
      connections: this.connections(),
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
export function collectNodeStats(hub: Hub, own: ProcessStats, workers?: WorkersStats): NodeStats {
  const all = [own, ...(workers?.living ?? [])];
  const sum = (pick: (stats: ProcessStats) => number): number =>
    all.reduce((total, one) => total + pick(one), 0);
  const { messages, oversized, malformed, repeated } = hub.counts;
  const { bytes, entries } = hub.store.history;
  return {
    ...own,
    connections: sum((one) => one.connections),
    totals: [...all.map((one) => one.totals), ...(workers ? [workers.retired] : [])].reduce(addTotals),
    residentBytes: sum((one) => one.residentBytes),
    heapBytes: sum((one) => one.heapBytes),
    eventLoopDelaySeconds: Math.max(...all.map((one) => one.eventLoopDelaySeconds)),
    workers: (workers?.living ?? [own]).map(({ pid, uptimeSeconds, connections }) => ({
      pid,
      uptimeSeconds,
      connections,
    })),
    broker: { up: hub.up, reconnects: Math.max(0, hub.timesUp - 1), cause: hub.input.downCause },
    messages: { received: messages, oversized, malformed, repeated },
    history: { bytes, entries },
  };
}

/** Totals are numbers, and lists and records of numbers. */
export function addTotals<Sum>(a: Sum, b: Sum): Sum {
  if (typeof a === 'number') return (a + (b as number)) as Sum;
  const others = b as Record<string, unknown>;
  if (Array.isArray(a)) return a.map((value, index) => addTotals(value, others[index])) as Sum;
  const sums = Object.entries(a as object).map(([key, value]) => [key, addTotals(value, others[key])]);
  return Object.fromEntries(sums);
}
