import { busiest } from '../busiest.js';
import { deliveryQuantile, METRICS, subscriptions } from '../metrics.js';
import type { Reading } from '../reading.js';
import { metricName } from './channel-name.js';
import type { Sample } from './format.js';

/** Turns successive readings into the values that one collector is sent. */
export class Sampler {
  private readonly prefix: string;
  /** The channels named in the last export that arrived, and in the last that was made. */
  private known = new Set<string>();
  private offered = new Set<string>();
  private buckets: readonly number[] = [];

  constructor(
    path: string,
    private readonly maxChannels: number,
    private readonly plainCharacter: RegExp,
  ) {
    this.prefix = path.replace(/\.*$/, '.').replace(/^\.+/, '');
  }

  take(reading: Reading): Sample[] {
    const named = busiest(reading.channels, this.maxChannels, this.known);
    this.offered = new Set(named.map(([topic]) => topic));
    // Without a last 0, a dashboard, and statsd itself, would go on showing the old count.
    const gone = [...this.known].filter((topic) => !this.offered.has(topic));
    return [
      ...[...named, ...gone.map((topic) => [topic, 0] as const)].map(([topic, subscribers]) =>
        this.sample(metricName(topic, this.plainCharacter), 'gauge', subscribers),
      ),
      this.ofServer('other_channels', 'gauge', reading.channels.length - named.length),
      this.ofServer('other_subscriptions', 'gauge', subscriptions(reading.channels) - subscriptions(named)),
      ...this.deliveryTimes(reading),
      ...METRICS.flatMap(({ name, type, read }) => {
        const result = read(reading);
        return typeof result === 'number'
          ? this.ofServer(name, type, result)
          : Object.entries(result).map(([reason, value]) => this.ofServer(`${name}.${reason}`, type, value));
      }),
    ];
  }

  /** The last samples reached the collector. Until then, each export repeats the zeroes that are owed. */
  arrived(): void {
    this.known = this.offered;
  }

  private deliveryTimes({ totals }: Reading): Sample[] {
    const recent = totals.deliveryBuckets.map((count, at) => Math.max(0, count - (this.buckets[at] ?? 0)));
    this.buckets = [...totals.deliveryBuckets];
    return [
      this.ofServer('delivery_seconds.p50', 'gauge', deliveryQuantile(recent, 0.5) ?? 0),
      this.ofServer('delivery_seconds.p99', 'gauge', deliveryQuantile(recent, 0.99) ?? 0),
    ];
  }

  private ofServer(name: string, type: Sample['type'], value: number): Sample {
    return this.sample(`_server.${name}`, type, value);
  }

  private sample(name: string, type: Sample['type'], value: number): Sample {
    // Six places keep a number clear of exponent notation.
    return { name: this.prefix + name, type, value: Number(value.toFixed(6)) };
  }
}
