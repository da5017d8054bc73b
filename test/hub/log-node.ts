import { setImmediate as turn } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import { createParser, type EventSourceMessage } from 'eventsource-parser';
import { onTestFinished } from 'vitest';
import type { Broker, BrokerListener, EntryListener, Message, Place } from '../../brokers/broker.js';
import { resolveOptions } from '../../config/load.js';
import type { Options } from '../../config/schema.js';
import { Subscription } from '../../src/delivery/admission/subscription.js';
import { sseEncoding } from '../../src/delivery/encodings/sse.js';
import { Streams } from '../../src/delivery/streams.js';
import type { Transport } from '../../src/delivery/transports/transport.js';
import { LogTimeline } from '../../src/hub/cursors/log-timeline.js';
import { Hub } from '../../src/hub/hub.js';
import { BrokerInput } from '../../src/hub/input/broker-input.js';
import type { LogAccess } from '../../src/hub/log/log-access.js';
import { Counters } from '../../src/stats/counters.js';

const DEFAULTS = resolveOptions({ keepAlive: 3600, historySize: 2 });
const SILENT = { debug() {}, info() {}, warn() {}, error() {} };
const ENCODINGS = { stream: sseEncoding('raw', 3000), poll: sseEncoding('raw', 3000, true) };

/** A log in an array, which a test may change at will. Like a RabbitMQ stream, it stores no times or eras. */
export class ArrayLog implements Broker {
  readonly kind = 'log';
  entries: { place: Place; message?: Message }[] = [];
  listener = undefined as unknown as BrokerListener;
  pageEntries = 10;
  reads = 0;
  isUnreadable = false;
  next = 1;
  era = 1;

  async start(listener: BrokerListener) {
    this.listener = listener;
    void this.publish();
    listener.up();
  }

  async publish(message?: Message) {
    const entry = { place: { major: this.next++, minor: 0, proof: crc32(message?.payload ?? '') }, message };
    this.entries.push(entry);
    report({ ...entry, place: { ...entry.place, era: this.era } }, this.listener);
  }

  async readLog({ major }, listener: EntryListener) {
    this.reads++;
    await turn();
    if (this.isUnreadable) throw new Error('too many clients');
    const start = this.entries.findIndex(({ place }) => place.major >= major);
    for (const entry of start < 0 ? [] : this.entries.slice(start, start + this.pageEntries))
      report(entry, listener);
  }

  async catchUp() {}
  async subscribe() {}
  async unsubscribe() {}
  async close() {}
}

function report({ place, message }: ArrayLog['entries'][number], listener: EntryListener) {
  if (message) listener.message(message, place);
  else listener.skip(place);
}

/** The real hub and connections on an `ArrayLog`. With `maxPlaces`, it recognises only so many recent cursors. */
export async function logNode(given: Partial<Options> = {}, maxPlaces?: number) {
  const options = { ...DEFAULTS, ...given };
  const clock = { time: 1e9, now: () => clock.time, pause: () => turn(), nextTurn: () => turn() };
  const log = new ArrayLog();
  const hub = new Hub(new BrokerInput(log, options, clock, SILENT), options, clock);
  if (maxPlaces) Object.assign(hub.store, { timeline: new LogTimeline(undefined, maxPlaces) });
  const counters = new Counters();
  const streams = new Streams(hub, counters, options);
  onTestFinished(() => streams.close());
  await hub.start();

  function connect(
    topics: string[],
    cursor?: string,
    { isStalled = false, isPoll = false, reach = undefined } = {},
  ) {
    const events: EventSourceMessage[] = [];
    const parser = createParser({ onEvent: (event) => events.push(event) });
    const unread: { text: string; done?: () => void }[] = [];
    const read = () => {
      for (const { text, done } of unread.splice(0)) {
        client.text += text;
        parser.feed(text);
        if (done) queueMicrotask(done);
      }
    };
    const close = () => {
      client.hasEnded = true;
      transport.owner?.closed();
    };
    const transport: Transport = {
      owner: undefined,
      get backlog() {
        return unread.reduce((sum, { text }) => sum + text.length, 0);
      },
      write(batch, done) {
        unread.push({ text: batch.bytes, done });
        if (!isStalled) read();
      },
      end: close,
      destroy: close,
    };
    const subscription = new Subscription({ input: hub.input, released() {} }, topics, undefined);
    const encoding = isPoll ? ENCODINGS.poll : ENCODINGS.stream;
    const client = {
      events,
      text: '',
      hasEnded: false,
      connection: streams.attach(transport, subscription, { encoding, cursor, reach, isPoll }),
      isCaughtUp: () => events.some(({ event }) => event === 'lastEventId'),
      /** The payloads, with `!` and its channels in the place of each gap. */
      data: () =>
        events
          .filter(({ event }) => event !== 'lastEventId')
          .map(({ event, data }) =>
            event === 'missedevents' ? `!${JSON.parse(data).channels}` : data.trim(),
          ),
      readOn() {
        isStalled = false;
        read();
      },
    };
    return client;
  }

  return {
    hub,
    log,
    clock,
    counters,
    scans: (hub.log as LogAccess).scans,
    connect,
    publish(channel: string, texts: string[], rest: Partial<Message> = {}) {
      for (const text of texts) void log.publish({ channel, payload: Buffer.from(text), ...rest });
    },
    /** All that a subscriber is sent before it is live. */
    async resume(topics: string[], cursor: string) {
      const client = connect(topics, cursor);
      await until(client.isCaughtUp);
      return client.data();
    },
  };
}

/** Turns the event loop until a condition holds. */
export async function until(condition: () => boolean) {
  for (let turns = 0; !condition(); turns++) {
    if (turns === 100_000) throw new Error(`it never came true that ${condition}`);
    await turn();
  }
}
