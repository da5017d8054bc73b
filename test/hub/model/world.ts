import { setImmediate as turn } from 'node:timers/promises';
import type { Broker } from '../../../brokers/broker.js';
import { resolveOptions } from '../../../config/load.js';
import type { Options } from '../../../config/schema.js';
import { Subscription } from '../../../src/delivery/admission/subscription.js';
import type { Connection } from '../../../src/delivery/connection.js';
import { sseEncoding } from '../../../src/delivery/encodings/sse.js';
import { Streams } from '../../../src/delivery/streams.js';
import { Hub } from '../../../src/hub/hub.js';
import { BrokerInput } from '../../../src/hub/input/broker-input.js';
import type { HubInput } from '../../../src/hub/input/input.js';
import { InputGate } from '../../../src/hub/input/input-gate.js';
import { Counters } from '../../../src/stats/counters.js';
import { ScriptedBroker } from './broker.js';
import { Client } from './client.js';
import { MAX_MESSAGE_BYTES, Truth } from './truth.js';

const DEFAULTS = resolveOptions({ maxMessageBytes: MAX_MESSAGE_BYTES, keepAlive: 3600 });
const SILENT = { debug() {}, info() {}, warn() {}, error() {} };
const ENCODING = sseEncoding('channel', 3000);

/** The real hub and connections, between a scripted broker and checking clients, on a clock of its own. */
export class World {
  readonly truth: Truth;
  readonly broker: ScriptedBroker;
  readonly clients: Client[];
  private readonly options: Options;
  private readonly clock = { now: () => this.truth.now, pause: () => turn(), nextTurn: () => turn() };
  /** The hub that has the broker, and then those made from a saved state, as workers are. */
  private nodes: { hub: Hub; streams: Streams }[] = [];
  private readonly ticks = new Map<string, number>();

  constructor(kind: Broker['kind'], options: Partial<Options>, topics: string[][], hasReadableLog = false) {
    this.options = { ...DEFAULTS, ...options };
    this.truth = new Truth(this.options, kind === 'pubsub', hasReadableLog);
    this.broker = new ScriptedBroker(kind, this.truth, (tick) => this.noteCursor(tick));
    this.clients = topics.map((own) => new Client(own, this.truth, (cursor) => this.ticks.get(cursor) ?? -1));
  }

  get isUp() {
    return this.nodes[0].hub.up;
  }

  async restart() {
    await this.close();
    await this.addNode(new BrokerInput(this.broker, this.options, this.clock, SILENT));
  }

  /** Moves the clients to a new node, whose link to a log fails before it has read the last entries. */
  async moveToLaggingNode(behind: number) {
    this.broker.lag = behind;
    await this.restart();
  }

  async copyHub() {
    const { hub } = this.nodes[0];
    const { input } = hub;
    const follower = {
      kind: input.kind,
      hold: input.hold.bind(input),
      release: input.release.bind(input),
      catchUp: input.catchUp.bind(input),
      readLog: input.readLog,
      start: async (apply) => void hub.setMaxListeners(0).on('change', apply),
      sweep() {},
      gate: new InputGate(),
    } as HubInput;
    await this.addNode(follower, structuredClone(hub.save()));
  }

  publish(channel: string, size: number) {
    const { truth } = this;
    const tick = ++truth.tick;
    truth.messages.push({ tick, time: truth.now, channel, size });
    void this.broker.publish({ channel, payload: Buffer.from(String(tick).padEnd(size, '.')) });
  }

  async connect(client: Client, node: number) {
    client.transport?.destroy();
    const { hub, streams } = this.nodes[node % this.nodes.length];
    const subscription = new Subscription({ input: hub.input, released() {} }, client.topics, undefined);
    await hub.input.hold(client.topics);
    this.noteCursor();
    const { cursor, fresh } = client;
    streams.attach(client.open(hub.up), subscription, {
      encoding: ENCODING,
      cursor,
      fresh: cursor ? [...fresh] : [],
    });
  }

  keepAlive() {
    for (const { transport } of this.clients) (transport?.owner as Connection | undefined)?.keepAlive();
  }

  wait(seconds: number, sweep: boolean) {
    this.truth.now += seconds * 1000;
    for (const { hub } of sweep ? this.nodes : []) {
      hub.input.sweep();
      hub.store.history.sweep();
    }
  }

  /** Lets the server write, and those clients read that are not stalled. */
  async settle() {
    await turn();
    this.noteCursor();
    for (const client of this.clients) if (!client.isStalled) client.readAll();
  }

  async close() {
    for (const client of this.clients) client.transport?.destroy();
    await this.nodes[0]?.hub.input.close();
    this.nodes = [];
  }

  private async addNode(input: HubInput, saved?) {
    const hub = new Hub(input, this.options, this.clock, saved);
    this.nodes.push({ hub, streams: new Streams(hub, new Counters(), this.options) });
    // A pub/sub outage lasts until every subscription is back.
    hub.on(
      'state',
      (up) => up && !saved && input.kind === 'pubsub' && this.truth.blindSpots.push(++this.truth.tick),
    );
    await hub.start();
  }

  private noteCursor(tick = this.truth.tick) {
    const { cursor } = this.nodes[0].hub.store.timeline;
    if (!this.ticks.has(cursor)) this.ticks.set(cursor, tick);
  }
}
