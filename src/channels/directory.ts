import type { Context } from 'koa';
import type { Message } from '../../brokers/broker.js';
import type { Pass } from '../auth/pass.js';
import type { Core } from '../core.js';
import type { Catalog, Stamp } from '../hub/catalog.js';
import { type Control, controlMessage } from '../hub/control.js';
import type { Entry } from '../hub/entry.js';
import { Refusal } from '../refusal.js';
import { Echoes } from './echoes.js';
import { type Retention, retentionOf } from './retention.js';

/** Beyond this the earliest visits are forgotten. */
const MAX_VISITS = 100_000;

export type Stamped = Entry & { readonly stamp: Stamp };

/** The node's subscribers of every protocol, by the topic that they named. */
export interface Census {
  of(channel: string): number;
  topics(): string[];
}

type Parts = Pick<Core, 'options' | 'hub' | 'gate' | 'publisher' | 'read'>;

/**
 * Channels as things that exist, hold messages and can be deleted, for protocols that see them so. It is a view
 * of the hub. All that it keeps is when this process was last asked for each channel.
 */
export class Directory {
  readonly catalog: Catalog;
  private readonly visits = new Map<string, number>();
  private readonly echoes: Echoes;

  /** `retention` holds for messages that carry none of their own. */
  constructor(
    private readonly parts: Parts,
    readonly retention: Retention,
  ) {
    this.catalog = parts.hub.ledger.keepCatalog();
    this.echoes = new Echoes(parts.hub);
    parts.hub.on('control', (control) => control.type === 'delete' && this.visits.delete(control.channel));
  }

  /** A channel's stored messages, newest first. */
  *stored(channel: string): Generator<Stamped, undefined> {
    const [history] = this.parts.hub.ledger.history.matching(channel);
    if (!history) return;
    const [second, channelRank] = this.catalog.records.get(channel)?.consumed ?? [-1, 0];
    const now = Date.now();
    let room = Number.POSITIVE_INFINITY;
    for (let index = history.length - 1; index >= 0 && room > 0; index--) {
      const entry = history.at(index);
      const { stamp } = entry;
      const { count, seconds } = retentionOf(entry.meta, this.retention);
      if (!stamp || count === 0) continue;
      if (stamp.second < second || (stamp.second === second && stamp.channelRank <= channelRank)) return;
      // Each message, when it came, left room for so many before it.
      room = Math.min(room, count) - 1;
      if (now - entry.time < seconds * 1000) yield entry as Stamped;
    }
  }

  countStored(channel: string): number {
    let count = 0;
    for (const _ of this.stored(channel)) count++;
    return count;
  }

  hasStored(channel: string): boolean {
    return !this.stored(channel).next().done;
  }

  /** With one process the counts stay live, so a check and the subscription that follows it are one step. */
  async census(): Promise<Census> {
    const { options, hub, read } = this.parts;
    const node = options.workers > 1 ? new Map((await read()).channels) : undefined;
    return {
      of: (channel) => Math.max(node?.get(channel) ?? 0, hub.audience.of(channel)?.size ?? 0),
      topics: () => Array.from(node ?? hub.audience.counts(), ([topic]) => topic),
    };
  }

  /** A channel with no message and no subscriber exists for `idleSeconds` after it was last used. */
  exists(channel: string, census: Census, idleSeconds: number): boolean {
    const never = Number.NEGATIVE_INFINITY;
    const usedAt = Math.max(
      this.catalog.records.get(channel)?.activeAt ?? never,
      this.visitedAt(channel) ?? never,
    );
    return Date.now() - usedAt < idleSeconds * 1000 || census.of(channel) > 0 || this.hasStored(channel);
  }

  list(census: Census, idleSeconds: number): string[] {
    const named = census.topics().filter((topic) => !topic.endsWith('*'));
    const known = new Set([...this.catalog.records.keys(), ...this.visits.keys(), ...named]);
    return [...known].filter((channel) => this.exists(channel, census, idleSeconds));
  }

  /** Notes that a subscriber has asked for a channel. */
  visit(channel: string): void {
    this.visits.delete(channel);
    this.visits.set(channel, Date.now());
    if (this.visits.size <= MAX_VISITS) return;
    for (const name of [...this.visits.keys()].slice(0, MAX_VISITS / 10)) this.visits.delete(name);
  }

  visitedAt(channel: string): number | undefined {
    return this.visits.get(channel);
  }

  /**
   * Lets a subscriber through the gate, then runs `serve`, which must give the pass a bearer or throw. Nothing
   * comes between its look at the channels and its subscription.
   */
  async admit(
    ctx: Context,
    channels: readonly string[],
    needsCensus: boolean,
    serve: (pass: Pass, census: Census | undefined) => void,
  ): Promise<void> {
    const pass = await this.parts.gate.admit(ctx, channels);
    try {
      const census = needsCensus ? await this.census() : undefined;
      if (!pass.valid) throw new Refusal(503, 'access changed while subscribing; try again');
      // The log's past would reach it as news.
      if (this.parts.hub.isFilling) throw new Refusal(503, "the broker's log is still being read");
      serve(pass, census);
    } finally {
      if (!pass.bearer) pass.surrender();
    }
  }

  /** Resolves when the messages have reached this process's history. */
  publish(messages: readonly Message[]): Promise<void> {
    const { hub, publisher } = this.parts;
    const heard = messages.map(({ channel }) => channel).filter((channel) => hub.ledger.hears(channel));
    return this.echoes.after(heard, () => publisher.publish(messages));
  }

  /** Gives orders to every node, and resolves when this process has obeyed them. */
  order(...controls: Control[]): Promise<void> {
    const messages = controls.map(controlMessage);
    const texts = messages.map(({ payload }) => payload.toString());
    return this.echoes.after(texts, () => this.parts.publisher.send(messages));
  }
}
