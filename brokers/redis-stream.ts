import type { Broker, BrokerListener, Log, Message } from './broker.js';
import { fieldsOf } from './redis/entry.js';
import { type Attempt, RedisLink, type RedisLinkOptions } from './redis/link.js';
import { Reader } from './redis/reader.js';
import { Stream } from './redis/stream.js';

/** DEL does not wake a waiting read, so this is also how soon it is noticed on a quiet log. */
const MAX_WAIT_MS = 1000;
const TRIM_INTERVAL_MS = 1000;

export interface RedisStreamBrokerOptions extends RedisLinkOptions {
  redisStream: string;
  redisStreamMaxLength: number;
}

/** A Redis stream as the log. */
export class RedisStreamBroker implements Broker {
  readonly kind = 'log';
  private readonly link: RedisLink;
  private reader: Reader | undefined;

  constructor(
    private readonly options: RedisStreamBrokerOptions,
    private readonly log: Log,
  ) {
    this.link = new RedisLink(options, log, options.redisStream);
  }

  start(listener: BrokerListener): Promise<void> {
    const reader = new Reader(listener);
    this.reader = reader;
    return this.link.start({
      prepare: (attempt) => this.read(reader, attempt),
      up: () => listener.up(),
      down: (cause) => listener.down(cause),
    });
  }

  async subscribe(): Promise<void> {}

  async unsubscribe(): Promise<void> {}

  async publish(message: Message): Promise<void> {
    await this.link.send('xadd', [this.options.redisStream, '*', ...fieldsOf(message)]);
  }

  async catchUp(): Promise<void> {
    await this.reader?.catchUp();
  }

  async close(): Promise<void> {
    this.link.close();
    this.reader?.releaseWaiters();
    this.reader = undefined;
  }

  private async read(reader: Reader, { session, commands, connect }: Attempt): Promise<void> {
    const { redisStream, brokerHeartbeat } = this.options;
    const stream = new Stream(commands, redisStream);
    const source = {
      session,
      stream,
      tail: new Stream(await connect(), redisStream),
      // A ping queues behind a waiting read, which must therefore end well within a heartbeat.
      waitMs: Math.min(MAX_WAIT_MS, Math.ceil(brokerHeartbeat * 500)),
      seenWhole: false,
    };
    await reader.readToEnd(source);
    reader.follow(source).catch((error) => session.end(error));
    session.repeat(TRIM_INTERVAL_MS, this.trimmer(reader, stream));
  }

  /** Nodes trim, and not XADD, so that the log is bounded whoever writes it, and a burst is read first. */
  private trimmer(reader: Reader, stream: Stream): () => Promise<void> {
    let trimmedAt: string | undefined;
    let warned = false;
    return async () => {
      if (reader.latest === trimmedAt) return;
      trimmedAt = reader.latest;
      await stream.trim(this.options.redisStreamMaxLength).catch((error) => {
        if (warned || error.kind !== 'refused') return;
        warned = true;
        this.log.warn({ cause: error.message }, 'cannot trim the stream, so it grows without limit');
      });
    };
  }
}
