import { createRequire } from 'node:module';
import { DELIVERY_BOUNDS } from './counters.js';
import { type Figures, METRICS, type Metric } from './metrics.js';
import type { Totals } from './node-stats.js';

export const CONTENT_TYPE = 'text/plain; version=0.0.4; charset=utf-8';

// The library takes 10 MB, so it is loaded at the first scrape. Unlike `import`, `require` tries again after a failure.
const require = createRequire(import.meta.url);
const LIBRARY = require.resolve('prom-client');

/** The stats in Prometheus's text format. No label names a channel, since subscribers choose those. */
export function exposition(stats: Figures): Promise<string> {
  const { AggregatorRegistry }: typeof import('prom-client') = require(LIBRARY);
  const families = [...METRICS.map((metric) => family(metric, stats)), histogram(stats.totals)];
  // This is prom-client's way in for values that were counted elsewhere.
  return AggregatorRegistry.aggregate([families.map((one) => ({ ...one, aggregator: 'first' }))]).metrics();
}

function family({ name, type, help, read }: Metric, stats: Figures): object {
  const result = read(stats);
  const values =
    typeof result === 'number'
      ? [{ labels: {}, value: result }]
      : Object.entries(result).map(([reason, value]) => ({ labels: { reason }, value }));
  return { name: `fanwire_${name}${type === 'counter' ? '_total' : ''}`, type, help, values };
}

function histogram({ deliveryBuckets, deliverySeconds }: Totals): object {
  const name = 'fanwire_delivery_seconds';
  let count = 0;
  const buckets = deliveryBuckets.map((inBucket, index) => {
    count += inBucket;
    return { metricName: `${name}_bucket`, labels: { le: DELIVERY_BOUNDS[index] ?? '+Inf' }, value: count };
  });
  return {
    name,
    type: 'histogram',
    help: "Time from a message's arrival to its last write",
    values: [
      ...buckets,
      { metricName: `${name}_sum`, labels: {}, value: deliverySeconds },
      { metricName: `${name}_count`, labels: {}, value: count },
    ],
  };
}
