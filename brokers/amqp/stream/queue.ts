import type { ChannelModel, ConsumeMessage } from 'amqplib';
import type { Log } from '../../broker.js';
import { ACCESS_REFUSED, codeOf, PRECONDITION_FAILED, textOf } from '../errors.js';
import type { AmqpStreamOptions } from '../options.js';
import type { Requests } from '../requests.js';
import type { Session } from '../session.js';
import { type Entry, entryOf, notAStream } from './entry.js';

/** Entries that RabbitMQ may send ahead, and so the most that wait in memory. */
const PREFETCH = 1000;
/** Retention drops whole segments, so their size is its precision. */
const SEGMENTS = 16;
const MIN_SEGMENT_BYTES = 64 * 1024;
const MAX_SEGMENT_BYTES = 256 * 1024 * 1024;

/** An offset is inclusive. One out of range gives no error: it starts at the oldest entry, or waits. */
export type Start = 'first' | 'next' | number | Date;

/** Later entries wait for a promise that it returns. */
type Take = (entry: Entry) => Promise<void> | void;

/** The stream queue, as one session sees it. */
export class StreamQueue {
  readonly name: string;

  constructor(
    private readonly session: Session,
    private readonly connection: ChannelModel,
    private readonly requests: Requests,
    private readonly options: AmqpStreamOptions,
  ) {
    this.name = options.amqpStream;
  }

  /** Makes the stream. One that exists is used as it is. */
  async declare(log: Log): Promise<void> {
    const { amqpStreamMaxBytes: bytes, amqpStreamMaxAge: age } = this.options;
    const segmentBytes = Math.min(MAX_SEGMENT_BYTES, Math.max(MIN_SEGMENT_BYTES, bytes / SEGMENTS));
    const settings = {
      'x-queue-type': 'stream',
      'x-max-length-bytes': bytes,
      'x-max-age': `${Math.max(1, Math.ceil(age))}s`,
      'x-stream-max-segment-size-bytes': Math.floor(segmentBytes),
    };
    try {
      await this.requests.run((channel) =>
        channel.assertQueue(this.name, { durable: true, arguments: settings }),
      );
    } catch (error) {
      if (codeOf(error) !== PRECONDITION_FAILED && codeOf(error) !== ACCESS_REFUSED) throw error;
      await this.requests.run((channel) => channel.checkQueue(this.name)).catch(() => Promise.reject(error));
      log.warn(
        { stream: this.name, cause: textOf(error) },
        'using the stream with the retention that it has',
      );
    }
  }

  async bind(exchange: string): Promise<void> {
    await this.requests.run((channel) => channel.bindQueue(this.name, exchange, '#'));
  }

  /** Reads until the session ends, or until the function that it gives is called. */
  async read(start: Start, take: Take, prefetch = PREFETCH): Promise<() => void> {
    const { session } = this;
    const channel = await this.connection.createChannel();
    const waiting: ConsumeMessage[] = [];
    let [paused, stopped, unacknowledged] = [false, false, 0];
    const fail = (error: Error) => {
      if (!stopped)
        session.end(/invalid arg 'x-stream-offset'/.test(error.message) ? notAStream(error) : error);
    };

    const handle = (delivery: ConsumeMessage) => {
      if (stopped || session.cause) return;
      try {
        const pause = take(entryOf(delivery));
        paused = pause !== undefined;
        pause?.then(proceed, fail);
        if (++unacknowledged < PREFETCH / 4) return;
        unacknowledged = 0;
        channel.ack(delivery, true);
      } catch (error) {
        fail(error as Error);
      }
    };
    const proceed = () => {
      paused = false;
      while (!paused && waiting.length > 0) handle(waiting.shift() as ConsumeMessage);
    };
    const receive = (delivery: ConsumeMessage | null) => {
      if (!delivery) fail(new Error(`the stream "${this.name}" was deleted, or has left this RabbitMQ node`));
      else if (paused) waiting.push(delivery);
      else handle(delivery);
    };

    channel.on('error', fail);
    await channel.prefetch(prefetch);
    await channel.consume(this.name, receive, { arguments: { 'x-stream-offset': offsetArgument(start) } });
    return () => {
      stopped = true;
      channel.close().catch(() => {});
    };
  }

  /** Reads until `judge` gives a verdict. */
  search<T>(start: Start, judge: (entry: Entry) => T | undefined): Promise<T> {
    return this.readUntil(start, judge, PREFETCH);
  }

  /** The entry at which reading from `start` begins. */
  peek(start: Start, limitMs?: number): Promise<Entry> {
    return this.readUntil(start, (entry) => entry, 1, limitMs);
  }

  private async readUntil<T>(
    start: Start,
    judge: (entry: Entry) => T | undefined,
    prefetch: number,
    limitMs?: number,
  ): Promise<T> {
    let reading: Promise<() => void> | undefined;
    const verdict = new Promise<T>((resolve, reject) => {
      const take = (entry: Entry) => {
        const found = judge(entry);
        if (found !== undefined) resolve(found);
      };
      reading = this.read(start, take, prefetch);
      reading.catch(reject);
    });
    try {
      return await this.session.within('read the stream', verdict, limitMs);
    } finally {
      reading?.then((stop) => stop()).catch(() => {});
    }
  }
}

function offsetArgument(start: Start): unknown {
  return start instanceof Date ? { '!': 'timestamp', value: Math.floor(start.getTime() / 1000) } : start;
}
