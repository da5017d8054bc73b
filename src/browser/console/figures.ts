import { createChart } from './charts.js';
import { byId, setText } from './dom.js';
import type { Overview } from './overview.js';
import { bytes, count, duration, plural } from './units.js';

/** A rate over less time than this is mostly noise. */
const MIN_RATE_SECONDS = 0.5;

const charts = {
  connections: createChart('connections-chart', '--blue'),
  received: createChart('received-chart', '--violet'),
  deliveries: createChart('deliveries-chart', '--teal'),
};
let before: Overview | undefined;

export function showFigures(now: Overview): void {
  const facts = {
    uptime: duration(now.uptimeSeconds),
    workers: count(now.workers),
    memory: bytes(now.residentBytes),
    history: `${plural(now.history.entries, 'message')}, ${bytes(now.history.bytes)}`,
    stall: `${count(Math.round(now.eventLoopDelaySeconds * 1000))} ms`,
    reconnects: count(now.broker.reconnects),
  };
  for (const [id, text] of Object.entries(facts)) setText(byId(id), text);
  show('connections', now.connections);

  const seconds = before?.node === now.node ? now.uptimeSeconds - before.uptimeSeconds : -1;
  if (seconds >= 0 && seconds < MIN_RATE_SECONDS) return;
  for (const total of ['received', 'deliveries'] as const) {
    // Totals start again with the node, and can fall when a worker dies.
    show(total, before && seconds > 0 ? Math.max(0, now[total] - before[total]) / seconds : null);
  }
  before = now;
}

/** The server did not answer. */
export function showNoFigures(): void {
  before = undefined;
  for (const figure of ['connections', 'received', 'deliveries'] as const) show(figure, null);
}

function show(figure: keyof typeof charts, value: number | null): void {
  setText(byId(figure), value === null ? '–' : count(value));
  charts[figure](value);
}
