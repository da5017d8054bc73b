import { once } from 'node:events';
import type { Log } from '../../../brokers/broker.js';
import type { Options } from '../../../config/schema.js';
import type { ChannelReading } from '../node-channels.js';
import type { NodeStats } from '../node-stats.js';
import type { ExportFormat } from './format.js';
import { SampleBuilder } from './sample-builder.js';
import { type Collector, send } from './send.js';

type ReadAll = () => Promise<NodeStats & ChannelReading>;

/** An export may take its interval, within these bounds. */
const MIN_TIMEOUT_MS = 5000;
const MAX_TIMEOUT_MS = 60_000;
/** The longest that a slow collector can delay the node's stop. */
const CLOSE_MS = 500;

const FORMATS = {
  graphite: () => import('./graphite.js'),
  statsd: () => import('./statsd.js'),
};

/** Exports at once, at each interval, and a last time at `close`, which never rejects. */
export function startExporters(options: Options, read: ReadAll, log: Log): { close(): Promise<void> } {
  const exporters = [...new Set(options.export)].map(async (name) => {
    const { createFormat } = await FORMATS[name]();
    return new Exporter(name, createFormat(), options, read, log);
  });
  return {
    async close() {
      await Promise.all(exporters.map(async (exporter) => (await exporter).close()));
    },
  };
}

/** Sends to one collector. At most one export is under way, so a slow collector costs no memory. */
class Exporter {
  private readonly collector: Collector;
  private readonly builder: SampleBuilder;
  private readonly timer: NodeJS.Timeout;
  private readonly timeoutMs: number;
  private current: { done: Promise<void>; deadline: AbortController } | undefined;
  private closing: Promise<void> | undefined;
  private failing = false;

  constructor(
    private readonly name: string,
    private readonly format: ExportFormat,
    options: Options,
    private readonly read: ReadAll,
    private readonly log: Log,
  ) {
    this.collector = {
      host: options.exportHost,
      port: options.exportPort || format.defaultPort,
      protocol: options.exportProtocol || format.defaultProtocol,
    };
    const { exportPath, exportMaxChannels, exportServerPath: serverPath, exportRawNames: isRaw } = options;
    const kept = isRaw ? format.rawCharacter : format.plainCharacter;
    this.builder = new SampleBuilder(exportPath, exportMaxChannels, kept, { serverPath, isRaw });
    const intervalMs = options.exportInterval * 1000;
    this.timeoutMs = Math.min(Math.max(intervalMs, MIN_TIMEOUT_MS), MAX_TIMEOUT_MS);
    this.timer = setInterval(() => this.begin(), intervalMs).unref();
    this.begin();
  }

  close(): Promise<void> {
    this.closing ??= this.finish();
    return this.closing;
  }

  private async finish(): Promise<void> {
    clearInterval(this.timer);
    let late = false;
    const timer = setTimeout(() => {
      late = true;
      this.current?.deadline.abort();
    }, CLOSE_MS);
    await this.current?.done;
    if (!late) await this.begin();
    clearTimeout(timer);
  }

  private begin(): Promise<void> {
    if (this.current) return this.current.done;
    const deadline = new AbortController();
    const timer = setTimeout(() => deadline.abort(), this.timeoutMs);
    const done = this.attempt(deadline.signal).finally(() => {
      clearTimeout(timer);
      this.current = undefined;
    });
    this.current = { done, deadline };
    return done;
  }

  private async attempt(signal: AbortSignal): Promise<void> {
    try {
      // Reading the stats and looking up a host cannot be cancelled, so they are abandoned.
      await Promise.race([this.deliver(signal), once(signal, 'abort')]);
      signal.throwIfAborted();
      this.builder.arrived();
      if (this.failing) this.log.info(this.collector, `export to ${this.name} works again`);
      this.failing = false;
    } catch (error) {
      if (!this.failing) {
        const cause = signal.aborted ? 'it did not take the export in time' : describe(error);
        this.log.warn({ ...this.collector, cause }, `export to ${this.name} failed; trying at each interval`);
      }
      this.failing = true;
    }
  }

  private async deliver(signal: AbortSignal): Promise<void> {
    const stats = await this.read();
    signal.throwIfAborted();
    const samples = await this.builder.take(stats);
    signal.throwIfAborted();
    await send(this.collector, this.format.lines(samples), signal);
  }
}

/** A host with several addresses fails with one error for each, and no message of its own. */
function describe(error: unknown): string {
  if (error instanceof AggregateError) return error.errors.map(describe).join('; ');
  return error instanceof Error ? error.message : String(error);
}
