import { setImmediate as nextTurn } from 'node:timers/promises';
import type { BrokerListener, EntryListener, Place } from '../broker.js';
import { type SliceLimits, TimeSlice } from '../time-slice.js';
import { CONTROL_CHANNEL } from '../topic.js';
import { decodeBody } from './body.js';
import { textOf } from './errors.js';
import type { RawMessage } from './headers.js';
import type { AmqpOptions } from './options.js';

const MiB = 2 ** 20;
const MAX_META_BYTES = 128 * 1024;
/** The limit for one message and its `CC` copies together, or twice the largest message if that is more. */
const MAX_COPIED_BYTES = 64 * MiB;
/** A few packets can hold hundreds of compressed messages, so other work gets a turn after this much. */
const BYTES_PER_TURN = 8 * MiB;

/** Decodes deliveries and tells the listener of them. */
export class DeliveryReporter {
  listener: BrokerListener | undefined;
  private bytesSincePause = 0;
  private readonly slice: TimeSlice;

  constructor(
    private readonly options: Pick<AmqpOptions, 'amqpExchangeName' | 'amqpTypeAsEvent' | 'maxMessageBytes'>,
    limits?: Partial<SliceLimits>,
  ) {
    this.slice = new TimeSlice(limits);
  }

  /** Only a stream gives a `place`. A place holds one message, so `CC` does not count there. */
  report(raw: RawMessage, place?: Place, listener: EntryListener | undefined = this.listener): void {
    this.slice.count();
    const { amqpTypeAsEvent, maxMessageBytes } = this.options;
    const channels = this.channelsOf(raw.routingKey, place ? undefined : raw.copies);
    let payload = raw.body;
    let problem: string | undefined;
    try {
      if (raw.labels) payload = decodeBody(raw.body, raw.labels, maxMessageBytes);
    } catch (error) {
      problem = textOf(error);
      this.bytesSincePause += maxMessageBytes;
    }
    const event = raw.event ?? ((amqpTypeAsEvent && raw.type) || undefined);
    const { meta, idempotencyKey } = raw;
    const metaBytes = meta ? JSON.stringify(meta).length : 0;
    if (metaBytes > MAX_META_BYTES) problem ??= `its sse-meta- headers have over ${MAX_META_BYTES} bytes`;
    const bytes = channels.length * (payload.length + metaBytes);
    if (channels.length > 1 && bytes > Math.max(MAX_COPIED_BYTES, 2 * maxMessageBytes)) {
      problem ??= `its ${channels.length} copies would have ${bytes} bytes together`;
    }
    this.bytesSincePause += bytes + raw.headerBytes;
    for (const channel of channels) {
      if (problem) listener?.skip(place, problem, channel);
      else listener?.message({ channel, payload, event, meta, idempotencyKey }, place);
    }
  }

  /** What the caller must wait for, if anything: subscribers that are backed up, or the next turn after much work. */
  pause(): Promise<void> | undefined {
    const written = this.listener?.backedUp?.();
    if (written) return written;
    if (this.bytesSincePause < BYTES_PER_TURN && !this.slice.isUsedUp) return undefined;
    this.slice.renew();
    this.bytesSincePause = 0;
    return nextTurn();
  }

  private channelsOf(routingKey: string, copies: string[] | undefined): string[] {
    const channelFor = (key: string) => key || this.options.amqpExchangeName;
    if (!copies) return [channelFor(routingKey)];
    // Topic permissions do not cover `CC`, so a copy must not reach the control channel.
    const further = copies.filter((key) => key !== CONTROL_CHANNEL);
    return [...new Set([routingKey, ...further].map(channelFor))];
  }
}
