import type { Channel, ChannelModel } from 'amqplib';
import type { EntryListener } from '../../broker.js';
import { LogPageSize, PAGE_BYTES } from '../../log-page-size.js';
import { DeliveryReporter } from '../delivery-reporter.js';
import { linkIsDown } from '../errors.js';
import { sizeOf } from '../headers.js';
import type { AmqpStreamOptions } from '../options.js';
import { AmqpSession } from '../session.js';
import { type AmqpEntry, entryOf } from './entry.js';

/** Reads pages of the stream again. It has a session of its own, which ends with the live one but cannot end that. */
export class PageReader {
  private readonly size = new LogPageSize();
  private readonly reporter: DeliveryReporter;
  private session: AmqpSession | undefined;
  private connection: Promise<ChannelModel> | undefined;

  constructor(
    private readonly live: AmqpSession,
    private readonly options: AmqpStreamOptions,
  ) {
    // The rest of a page that is cut short must be fetched again.
    this.reporter = new DeliveryReporter(options, { isHurried: false });
    live.onEnd((cause) => this.session?.end(cause));
  }

  /** RabbitMQ does not say where a stream ends, so `end` must be an offset that is known to be there. */
  async read(from: number, end: number, listener: EntryListener): Promise<void> {
    if (this.live.cause) throw linkIsDown();
    if (from > end) return;
    if (!this.session || this.session.cause) {
      this.session = new AmqpSession(this.live.endpoint);
      this.connection = this.session.connect('replay');
    }
    const { session } = this;
    try {
      this.report(await session.within('read a page of the stream', this.fetch(from, end)), listener);
    } catch (error) {
      this.size.shrink();
      session.end(error as Error);
      throw error;
    }
  }

  async released(): Promise<void> {
    await this.session?.released;
  }

  private async fetch(from: number, end: number): Promise<AmqpEntry[]> {
    const channel = await (await (this.connection as Promise<ChannelModel>)).createChannel();
    try {
      return await this.consume(channel, from, end);
    } finally {
      await channel.close().catch(() => {});
    }
  }

  /** Nothing is acknowledged, so the prefetch is the size of the page. */
  private consume(channel: Channel, from: number, end: number): Promise<AmqpEntry[]> {
    const { entries: count } = this.size;
    const page: AmqpEntry[] = [];
    let bytes = 0;
    let isWhole = false;
    return new Promise((resolve, reject) => {
      const take = (entry: AmqpEntry): void => {
        page.push(entry);
        bytes += sizeOf(entry.message);
        isWhole = entry.offset >= end || page.length === count || (page.length > 1 && bytes >= PAGE_BYTES);
        if (!isWhole) return;
        this.size.fit(page.length, bytes);
        resolve(page);
      };
      const receive: Parameters<Channel['consume']>[1] = (delivery) => {
        try {
          if (!delivery) throw new Error(`the stream "${this.options.amqpStream}" was deleted`);
          if (!isWhole) take(entryOf(delivery));
        } catch (error) {
          reject(error);
        }
      };
      channel.on('error', reject);
      const start = { arguments: { 'x-stream-offset': from } };
      channel
        .prefetch(count)
        .then(() => channel.consume(this.options.amqpStream, receive, start))
        .catch(reject);
    });
  }

  private report(page: AmqpEntry[], listener: EntryListener): void {
    const { reporter } = this;
    for (const [index, { offset, proof, message, marker }] of page.entries()) {
      const place = { major: offset, minor: 0, proof };
      if (marker) listener.skip(place);
      else reporter.report(message, place, listener);
      // Compressed messages can be far larger than the page that brought them.
      if (reporter.pause() && index > 0) return;
    }
  }
}
