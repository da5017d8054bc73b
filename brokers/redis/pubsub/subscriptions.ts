import { isUtf8 } from 'node:buffer';
import type { BrokerListener, Log } from '../../broker.js';
import { ReportPace } from '../../report-pace.js';
import { isWildcard, MAX_CHANNEL_BYTES, prefixOf } from '../../topic.js';
import { patternFor, type RedisConnection } from '../connection.js';
import { SIDE_CHANNEL } from '../side-link.js';
import { unwrap } from './envelope.js';
import { PacedReports } from './paced-reports.js';
import { SharedPatterns } from './shared-patterns.js';

/** Sentinels tell each other their addresses here. A subscriber to `*` must not get those. */
const SENTINEL_CHANNEL = '__sentinel__:hello';

export type MessageListener = Pick<BrokerListener, 'message' | 'skip' | 'backedUp'>;

/**
 * The subscriptions of one connection. Redis sends a copy for each that matches, and two copies look like
 * two publishes. So a channel takes its copies from one owner: its own subscription, else the widest pattern.
 * The sets change at Redis's reply, so for every message they are what Redis had when it sent it.
 */
export class RedisSubscriptions {
  private readonly channels = new Set<string>();
  private readonly patterns = new Set<string>();
  /** Whether each pattern is the widest, worked out when first needed. */
  private readonly widest = new Map<string, boolean>();
  private readonly prefixBytes: number;
  private readonly reports: PacedReports;
  private readonly shared: SharedPatterns;

  constructor(
    private readonly connection: RedisConnection,
    private readonly prefix: string,
    private readonly listener: MessageListener,
    log: Log,
  ) {
    this.shared = new SharedPatterns((command, wildcard) => this.change(command, wildcard), log);
    this.prefixBytes = Buffer.byteLength(prefix);
    this.reports = new PacedReports(connection.client.stream, new ReportPace(listener));
    connection.client.on('messageBuffer', (name: Buffer, bytes: Buffer) =>
      this.reports.add(() => {
        if (connection.isOpen) listener.message(unwrap(name.toString('utf8', this.prefixBytes), bytes));
      }),
    );
    connection.client.on('pmessageBuffer', (pattern: string, name: Buffer, bytes: Buffer) =>
      this.reports.add(() => {
        if (connection.isOpen && this.isWidest(pattern)) this.receiveMatch(name, bytes);
      }),
    );
  }

  add(topic: string): Promise<void> {
    return isWildcard(topic) ? this.shared.add(topic) : this.change('subscribe', topic);
  }

  remove(topic: string): Promise<void> {
    return isWildcard(topic) ? this.shared.remove(topic) : this.change('unsubscribe', topic);
  }

  private async change(command: 'subscribe' | 'unsubscribe', topic: string): Promise<void> {
    const change = command === 'subscribe' ? 'add' : 'delete';
    if (!isWildcard(topic)) {
      await this.send(command, this.prefix + topic, () => this.channels[change](topic));
      return;
    }
    const pattern = patternFor(this.prefix + prefixOf(topic));
    await this.send(`p${command}`, pattern, () => {
      this.patterns[change](pattern);
      this.widest.clear();
    });
  }

  /** Runs `onReply`, and resolves, after the messages that came before the reply have been reported. */
  private send(command: string, name: string, onReply: () => void): Promise<void> {
    return new Promise((resolve, reject) => {
      const replied = (): void =>
        this.reports.add(() => {
          onReply();
          resolve();
        });
      this.connection.send(command, [name], replied).catch(reject);
    });
  }

  private receiveMatch(name: Buffer, bytes: Buffer): void {
    if (name.length - this.prefixBytes > MAX_CHANNEL_BYTES) {
      this.listener.skip(undefined, `its channel's name is longer than ${MAX_CHANNEL_BYTES} bytes`);
      return;
    }
    const channel = name.toString('utf8', this.prefixBytes);
    if (channel.includes('\uFFFD') && !isUtf8(name)) {
      this.listener.skip(undefined, "its channel's name is not UTF-8");
    } else if (
      !this.channels.has(channel) &&
      channel !== SENTINEL_CHANNEL &&
      !channel.includes(SIDE_CHANNEL)
    ) {
      this.listener.message(unwrap(channel, bytes));
    }
  }

  private isWidest(pattern: string): boolean {
    let widest = this.widest.get(pattern);
    if (widest === undefined) {
      widest = true;
      for (let length = 0; widest && length < pattern.length - 1; length++) {
        widest = !this.patterns.has(`${pattern.slice(0, length)}*`);
      }
      this.widest.set(pattern, widest);
    }
    return widest;
  }
}
