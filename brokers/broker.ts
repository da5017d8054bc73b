/** What an application publishes. */
export interface Message {
  channel: string;
  payload: Buffer;
  /** The SSE event name. An adapter passes on whatever it finds; the hub checks it. */
  event?: string | undefined;
  /** A few short facts that travel with the payload, such as its content type. */
  meta?: Readonly<Record<string, string>> | undefined;
  /**
   * The same in every try to publish this message. An adapter passes it on and reports every try; the hub
   * checks it and drops the repeats. With an adapter that does not carry it, they are delivered.
   */
  idempotencyKey?: string | undefined;
}

/** Where an entry stands in a log. Every node must compute the same place for the same entry. */
export interface Place {
  /** Entries are ordered by `major` (a safe integer), then `minor` (32 bits). Neither need be contiguous. */
  major: number;
  minor: number;
  /** A 32-bit hash of the entry, because a log that is made again reuses positions. */
  proof: number;
  /**
   * A 32-bit name for this stretch of the log, which tells two lives of a log apart even where they hold
   * equal entries. Absent or 0 where this node cannot know it.
   */
  era?: number | undefined;
  /** When the entry was written, in Unix milliseconds, if the log knows. */
  time?: number | undefined;
  /**
   * The time that is stored with the entry, in Unix milliseconds by the log's clock. Unlike `time`, it is the
   * same on every node, so it decides what is a repeat. A log gives it for every entry or for none. Without
   * it, `major` decides, and should count entries.
   */
  storedTime?: number | undefined;
}

/** How an adapter reports. It calls these in the broker's order, and never after `close`. */
export interface BrokerListener {
  /**
   * The link works. A `pubsub` link starts with no subscription: the hub subscribes again and announces
   * the gap. A `log` reports this only once it has delivered all that the log held.
   */
  up(): void;
  /** An attempt to connect failed, or the link or a subscription was lost. The adapter keeps trying. */
  down(cause: Error): void;
  /** A `log` gives the place. Messages of channels that nobody asked for do no harm. */
  message(message: Message, place?: Place): void;
  /**
   * An entry that holds no message: the adapter's own marker or, with `problem`, one that was badly written.
   * With `channel`, it was meant for that channel, whose subscribers are told of the loss.
   */
  skip(place: Place | undefined, problem?: string, channel?: string): void;
  /**
   * Messages of any channel may be missing here, for a reason other than a `pubsub` link's outage.
   * A `log` follows this at once with an entry, if need be a marker, whose place may lie before the last.
   */
  gap(cause: string): void;
  /**
   * Gives a promise while subscribers are owed as much as the node writes at once. An adapter should wait for it before
   * its next message. If it does not, nothing is lost, but the node then writes to them all without serving anyone else.
   */
  backedUp?(): Promise<void> | undefined;
}

/** The part of a listener that takes a log's entries. */
export type EntryListener = Pick<BrokerListener, 'message' | 'skip'>;

/**
 * A source of messages in one order. While it is up, it reports each message of its subscriptions exactly
 * once, however many of them match, or else reports a gap.
 */
export interface Broker {
  /**
   * - `local`: in this process; it reports everything, in this node's order.
   * - `pubsub`: it reports the topics subscribed to, and loses what is published while it is down.
   * - `log`: it reports the whole log from its oldest entry, and after an outage continues where it was.
   */
  readonly kind: 'local' | 'pubsub' | 'log';
  /**
   * Resolves at the first `up`, or at `close`. An unreachable broker is waited for; a fault that waiting
   * cannot cure, such as a wrong password, rejects. After the first `up` it reconnects for ever.
   */
  start(listener: BrokerListener): Promise<void>;
  /**
   * Resolves once the broker has confirmed. A topic is a channel's name, or a prefix and a final `*`.
   * Calls take effect in the order made. Only a `pubsub` broker is asked.
   */
  subscribe(topic: string): Promise<void>;
  unsubscribe(topic: string): Promise<void>;
  /** Resolves once the broker has the message, keeps the order of calls, and never sends twice or later. */
  publish(message: Message): Promise<void>;
  close(): Promise<void>;
  /** Says why this broker cannot serve a topic, where there is such a topic. */
  objectionTo?(topic: string): string | undefined;
  /** For a `log`: resolves once all that the log held at the call has been reported. It outlasts outages. */
  catchUp?(): Promise<void>;
  /**
   * For a `log`: reports one page of it again, for subscribers whose cursors are behind the hub's memory.
   * - The page starts with the entry at `from` or, if the log has none there, with the next that it has. It goes on in
   *   order and leaves nothing out. Each entry is reported as it was at first, with the same `major`, `minor` and `proof`.
   * - It holds at least two entries if the log has them, and beyond those about 1,000 entries or 1 MiB at most.
   * - It uses a link of its own, so that live messages never wait for it, and its failure is no outage.
   * - It rejects if it cannot read, as while the broker is down, and never waits for new entries.
   *
   * The hub makes one call at a time, with a `from` that is not beyond the last entry reported. It checks the proofs
   * itself, and remembers the gaps, eras and times from the first reading.
   */
  readLog?(from: Pick<Place, 'major' | 'minor'>, listener: EntryListener): Promise<void>;
  /** Makes a link that is not yet started. Presence needs one, on any broker that is not `local`. */
  sideLink?(): SideLink;
}

/** The most that is given to `SideLink.send` at once. */
export const MAX_SIDE_MESSAGE_BYTES = 256 * 1024;

/** How a side link reports. It calls none of these after `close`. */
export interface SideListener {
  /** The link works: it hears what is sent from now on. */
  up(): void;
  /** An attempt to connect failed, or the link was lost. The adapter keeps trying. */
  down(cause: Error): void;
  message(payload: Buffer): void;
}

/**
 * How the nodes that share a broker tell each other their state. A side message never enters the log or the
 * application's exchange, and is never reported to a `BrokerListener`. It reaches every side link that is up, the
 * sender's too, at most once and in its sender's order. It may be lost with no report, since nodes number their
 * messages and repair a loss themselves. The link is started and closed apart from its broker.
 */
export interface SideLink {
  /** As `Broker.start`. A missing right, to send or to listen, rejects with a `refused` error that names it. */
  start(listener: SideListener): Promise<void>;
  /** Resolves once the message has left. Rejects as `unavailable` while the link is down, and never sends later. */
  send(payload: Buffer): Promise<void>;
  close(): Promise<void>;
}

/**
 * Why a call failed.
 * - `unavailable`: nothing was done, and a later try may work.
 * - `unknown`: the link broke, or no answer came, after the request had left.
 * - `refused`: the broker said no, and will again.
 */
export class BrokerError extends Error {
  override readonly name = 'BrokerError';

  constructor(
    readonly kind: 'unavailable' | 'unknown' | 'refused',
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

/** Whether this is a fault that waiting cannot cure. */
export function isRefusal(error: unknown): boolean {
  return error instanceof BrokerError && error.kind === 'refused';
}

/** The part of a logger that Fanwire's parts use. */
export type Log = Record<'debug' | 'info' | 'warn' | 'error', (fields: object, message: string) => void>;
