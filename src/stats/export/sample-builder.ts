import { eachInTurns } from '../../base/pacing.js';
import { busiest } from '../busiest.js';
import { deliveryQuantile, METRICS } from '../metrics.js';
import type { ChannelCount, ChannelReading } from '../node-channels.js';
import type { NodeStats } from '../node-stats.js';
import { metricName, rawMetricName, withEscapedStart } from './channel-name.js';
import type { Sample } from './format.js';

interface NamingOptions {
  /** Empty for `<path>._server`. */
  serverPath?: string;
  isRaw?: boolean;
}

/** Turns the node's stats into the samples that one collector is sent. */
export class SampleBuilder {
  private readonly prefix: string;
  private readonly serverPrefix: string;
  private readonly nameOf: (topic: string) => string;
  /** The channels named in the last export that arrived, and in the last that was made. */
  private known = new Set<string>();
  private offered = new Set<string>();
  private buckets: readonly number[] = [];

  constructor(
    path: string,
    private readonly maxChannels: number,
    plainCharacter: RegExp,
    { serverPath = '', isRaw = false }: NamingOptions = {},
  ) {
    this.prefix = prefixOf(path);
    this.serverPrefix = serverPath ? prefixOf(serverPath) : `${this.prefix}_server.`;
    this.nameOf = (topic) => (isRaw ? rawMetricName : metricName)(topic, plainCharacter);
  }

  async take(stats: NodeStats & ChannelReading): Promise<Sample[]> {
    const named = await busiest(stats.channels, this.maxChannels, this.known);
    this.offered = new Set(named.map(([topic]) => topic));
    // Without a last 0, a dashboard, and statsd itself, would go on showing the old count.
    const gone = [...this.known].filter((topic) => !this.offered.has(topic));
    const own = this.serverSamples(stats, named);
    return [
      ...(await this.channelSamples([...named, ...gone.map((topic): ChannelCount => [topic, 0])], own)),
      ...own,
    ];
  }

  /** Call it when the samples have reached the collector. Until then, each export repeats the zeroes of channels that have gone. */
  arrived(): void {
    this.known = this.offered;
  }

  /** Channels that have one name are summed. None can pose as one of the server's `own` series. */
  private async channelSamples(counts: ChannelCount[], own: Sample[]): Promise<Sample[]> {
    const { prefix, serverPrefix } = this;
    const taken = new Set(own.map(({ name }) => name));
    const isReserved = (name: string): boolean =>
      serverPrefix.length > prefix.length ? `${name}.`.startsWith(serverPrefix) : taken.has(name);
    const sums = new Map<string, number>();
    await eachInTurns(counts, ([topic, subscribers]) => {
      const wanted = this.nameOf(topic);
      const name = prefix + (isReserved(prefix + wanted) ? withEscapedStart(wanted) : wanted);
      sums.set(name, subscribers + (sums.get(name) ?? 0));
    });
    return Array.from(sums, ([name, value]) => ({ name, type: 'gauge', value }));
  }

  private serverSamples(stats: NodeStats & ChannelReading, named: ChannelCount[]): Sample[] {
    const inNamed = named.reduce((sum, [, subscribers]) => sum + subscribers, 0);
    return [
      this.ofServer('other_channels', 'gauge', stats.channelCount - named.length),
      this.ofServer('other_subscriptions', 'gauge', stats.subscriptions - inNamed),
      ...this.deliveryTimes(stats),
      ...METRICS.flatMap(({ name, type, read }) => {
        const result = read(stats);
        return typeof result === 'number'
          ? this.ofServer(name, type, result)
          : Object.entries(result).map(([reason, value]) => this.ofServer(`${name}.${reason}`, type, value));
      }),
    ];
  }

  private deliveryTimes({ totals }: NodeStats): Sample[] {
    const recent = totals.deliveryBuckets.map((count, at) => Math.max(0, count - (this.buckets[at] ?? 0)));
    this.buckets = [...totals.deliveryBuckets];
    return [
      this.ofServer('delivery_seconds.p50', 'gauge', deliveryQuantile(recent, 0.5) ?? 0),
      this.ofServer('delivery_seconds.p99', 'gauge', deliveryQuantile(recent, 0.99) ?? 0),
    ];
  }

  private ofServer(name: string, type: Sample['type'], value: number): Sample {
    // Six places keep a number clear of exponent notation.
    return { name: this.serverPrefix + name, type, value: Number(value.toFixed(6)) };
  }
}

function prefixOf(path: string): string {
  return path.replace(/\.*$/, '.').replace(/^\.+/, '');
}
