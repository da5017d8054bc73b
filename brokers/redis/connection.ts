import type { ConnectionOptions, TLSSocket } from 'node:tls';
import { Command, Redis } from 'ioredis';
import { BrokerError } from '../broker.js';
import { type Credentials, type RedisEndpoint, showEndpoint } from './address.js';
import { isReply, isWrongServer, replyError } from './errors.js';

/** What may wait for Redis on one connection. Beyond it, calls fail as `unavailable`. */
const MAX_UNSENT_BYTES = 256 * 2 ** 20;
const MAX_UNANSWERED = 1_000_000;

/** However short the heartbeat, a silence must last this long: Redis's own timers tick ten times a second. */
const MIN_SILENCE_MS = 500;

export type Argument = string | number | Buffer;

export interface ConnectionSettings {
  tlsFor: ((endpoint: RedisEndpoint) => ConnectionOptions) | undefined;
  heartbeatMs: number;
}

/** One socket to one server. It never reconnects, queues or resends, so no command runs twice or late. */
export class RedisConnection {
  /** For pub/sub events. Commands go through `send`. */
  readonly client: Redis;
  /** Names the server in messages. */
  readonly name: string;
  /** Called once, when the connection ends for any reason. */
  onEnd: (cause: Error) => void = () => {};
  private cause: Error | undefined;
  private readonly heartbeat: NodeJS.Timeout;

  constructor(
    readonly endpoint: RedisEndpoint,
    { tlsFor, heartbeatMs }: ConnectionSettings,
  ) {
    this.name = `Redis at ${showEndpoint(endpoint)}`;
    this.client = new Redis({
      ...endpoint,
      tls: tlsFor?.(endpoint),
      protocol: 2,
      lazyConnect: true,
      retryStrategy: null,
      enableOfflineQueue: false,
      enableReadyCheck: false,
      disableClientInfo: true,
      maintNotifications: 'disabled',
      connectTimeout: 0,
      disconnectTimeout: 0,
    });
    this.client.on('error', (error) => this.end(this.socketError(error)));
    this.client.on('end', () => this.end(new Error(`${this.name} closed the connection`)));
    this.heartbeat = this.startHeartbeat(heartbeatMs);
  }

  get isOpen(): boolean {
    return !this.cause;
  }

  async open({ username, password }: Credentials): Promise<void> {
    await this.client.connect().catch((error) => {
      throw this.cause ?? this.socketError(error);
    });
    if (!username && !password) return;
    try {
      await this.send('auth', username ? [username, password ?? ''] : [password ?? '']);
    } catch (error) {
      const { kind, message } = error as BrokerError;
      if (/without any password configured|no password is set/.test(message)) return;
      // A server that does not know a command quotes its arguments.
      throw kind === 'refused'
        ? new BrokerError(kind, `${this.name} refused the user name or password; check --redis-url`)
        : error;
    }
  }

  /**
   * Resolves with the reply, its strings as buffers, or rejects with a `BrokerError`. `onReply` runs before
   * anything that follows the reply on the wire is handled, which a promise cannot offer.
   */
  send<Reply = unknown>(name: string, args: Argument[] = [], onReply?: () => void): Promise<Reply> {
    const { stream, commandQueue } = this.client;
    if (this.cause || !stream?.writable) {
      return Promise.reject(new BrokerError('unavailable', this.cause?.message ?? `${this.name} is gone`));
    }
    if (stream.writableLength > MAX_UNSENT_BYTES || commandQueue.length >= MAX_UNANSWERED) {
      return Promise.reject(new BrokerError('unavailable', `${this.name} is not keeping up`));
    }
    const command = new Command(name, args);
    if (onReply) {
      const { resolve } = command;
      command.resolve = (reply) => {
        onReply();
        resolve(reply);
      };
    }
    // The commands of one tick leave in one write.
    if (!stream.writableCorked) {
      stream.cork();
      process.nextTick(() => stream.uncork());
    }
    this.client.sendCommand(command);
    return command.promise.catch((error) => {
      if (!isReply(error)) {
        throw new BrokerError('unknown', this.cause?.message ?? `${this.name} closed the connection`);
      }
      const failure = replyError(this.name, error);
      // Later, so that the replies which came with this one still settle their commands.
      if (isWrongServer(error)) setImmediate(() => this.end(failure));
      throw failure;
    });
  }

  /** Ends the connection if more than `maxBytes` come before `reply` settles, as a reply is held whole. */
  limit<Reply>(reply: Promise<Reply>, maxBytes: number): Promise<Reply> {
    const { stream } = this.client;
    let bytes = 0;
    const count = (chunk: Buffer): void => {
      bytes += chunk.length;
      if (bytes > maxBytes) this.end(new Error(`${this.name} sent more than ${maxBytes} bytes in one reply`));
    };
    stream?.on('data', count);
    return reply.finally(() => stream?.off('data', count));
  }

  end(cause: Error = new Error(`the connection to ${this.name} was closed`)): void {
    if (this.cause) return;
    this.cause = cause;
    clearInterval(this.heartbeat);
    // First, so that what is still unsent is not flushed.
    this.client.stream?.destroy();
    this.client.disconnect();
    this.onEnd(cause);
  }

  /** Counts missed beats instead of time, so that a stall or a pause of this process is not blamed on the server. */
  private startHeartbeat(intervalMs: number): NodeJS.Timeout {
    const maxSilentBeats = Math.max(2, Math.ceil(MIN_SILENCE_MS / intervalMs));
    let heard = 0;
    let silentBeats = 0;
    return setInterval(() => {
      const { stream } = this.client;
      const bytesRead = stream?.bytesRead ?? 0;
      silentBeats = bytesRead === heard && !stream?.isPaused() ? silentBeats + 1 : 0;
      heard = bytesRead;
      if (silentBeats >= maxSilentBeats) {
        this.end(new Error(`${this.name} has not answered for ${(maxSilentBeats * intervalMs) / 1000} s`));
      } else if (silentBeats === 0 && this.client.status === 'ready') {
        // Even a refusal is a sign of life.
        this.send('ping').catch(() => {});
      }
    }, intervalMs);
  }

  private socketError(error: NodeJS.ErrnoException): Error {
    if ((this.client.stream as TLSSocket | undefined)?.authorizationError) {
      const cure = 'check the host name, or give its authority with --redis-ca-file';
      return new BrokerError(
        'refused',
        `${this.name} has an untrusted certificate (${error.message}); ${cure}`,
      );
    }
    return new Error(`the link to ${this.name} failed: ${error.message.trim() || error.code}`);
  }
}

/** Redis gives a map as a flat list of names and values. */
export function toMap(list: unknown[]): Map<string, unknown> {
  const map = new Map<string, unknown>();
  for (let index = 0; index < list.length; index += 2) map.set(String(list[index]), list[index + 1]);
  return map;
}

/** The PSUBSCRIBE pattern for all channels that start with `prefix`, taken literally. */
export function patternFor(prefix: string): string {
  return `${prefix.replace(/[\\*?[\]]/g, '\\$&')}*`;
}
