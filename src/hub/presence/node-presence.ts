import type { Log, SideLink } from '../../../brokers/broker.js';
import { Cluster } from './cluster.js';
import { NodeMembers } from './node-members.js';
import { type JobSteps, onePass, PacedWork, type PacingParts } from './paced-work.js';
import { Rooms } from './rooms.js';
import type { ListListener, NodeFacts, PresenceSource } from './source.js';

/** A room's list is sent at most this often. */
const LIST_SPACING_MS = 1000;

export interface PresenceParts extends PacingParts {
  /** None on a broker that has only this node. */
  link: SideLink | undefined;
  graceMs: number;
  heartbeatMs: number;
  describeSelf(): NodeFacts;
  log: Log;
  maxPlaces?: number;
}

interface WatchedRoom {
  listeners: Set<ListListener>;
  json: string | undefined;
  sentAt: number;
}

/** The presence of one node: it counts the node's own connections, and makes the lists that its processes watch. */
export class NodePresence implements PresenceSource {
  private readonly rooms: Rooms;
  private readonly own: NodeMembers;
  private readonly cluster: Cluster | undefined;
  private readonly watched = new Map<string, WatchedRoom>();
  /** The watched rooms whose list may have changed. */
  private readonly changed = new Set<string>();
  private readonly now: () => number;
  private readonly work: PacedWork;
  private readonly startExpiry: () => void;
  private readonly startLists: () => void;

  constructor(parts: PresenceParts) {
    const { link, graceMs, now, maxPlaces } = parts;
    this.now = now;
    this.rooms = new Rooms(
      graceMs,
      now,
      (room) => this.watched.has(room) && this.changed.add(room),
      maxPlaces,
    );
    this.own = new NodeMembers(this.rooms);
    this.work = new PacedWork(parts);
    this.cluster = link && new Cluster({ ...parts, link, rooms: this.rooms, own: this.own, work: this.work });
    // An unread message may say that a user came back in time.
    this.startExpiry = this.work.job(() => this.rooms.expire(this.cluster?.unreadSince ?? now()));
    this.startLists = this.work.job(() => this.sendLists());
  }

  private get knowsLists(): boolean {
    return this.cluster?.isSettled ?? true;
  }

  /** Resolves when the link to the other nodes is first up. Rejects if it never can be. */
  async start(onDown: () => void): Promise<void> {
    await this.cluster?.start(onDown);
  }

  /** `patience` ends the wait for a broker that does not answer. */
  async close(patience: Promise<unknown>): Promise<void> {
    // A part of a state that followed the goodbye would bring this node back.
    this.work.stop();
    await this.cluster?.close(patience);
  }

  count(room: string, user: string | undefined, change: 1 | -1): void {
    if (user === undefined) {
      this.own.setGuests(room, this.own.guestsOf(room) + change);
      this.cluster?.noteGuests(room);
      return;
    }
    const before = this.own.connectionsOf(room, user);
    this.own.setUser(room, user, before + change);
    if (before === 0 || before + change === 0) this.cluster?.noteUser(room, user, before === 0);
  }

  watch(room: string, listener: ListListener): undefined {
    let watched = this.watched.get(room);
    if (!watched) {
      const json = this.knowsLists ? this.rooms.listOf(room) : undefined;
      watched = { listeners: new Set(), json, sentAt: json ? this.now() : Number.NEGATIVE_INFINITY };
      this.watched.set(room, watched);
      if (!json) this.changed.add(room);
    }
    watched.listeners.add(listener);
    if (watched.json) listener({ json: watched.json, ageMs: this.now() - this.rooms.changedAt(room) });
  }

  unwatch(room: string, listener: ListListener): void {
    const listeners = this.watched.get(room)?.listeners;
    if (!listeners?.delete(listener) || listeners.size > 0) return;
    this.watched.delete(room);
    this.changed.delete(room);
  }

  async read(room: string): Promise<string | undefined> {
    return this.knowsLists ? this.rooms.listOf(room) : undefined;
  }

  async otherNodes(): Promise<NodeFacts[]> {
    return this.cluster?.otherNodes() ?? [];
  }

  /** Does all that depends on time. Call it many times a second. */
  tick(): void {
    this.work.renew();
    this.cluster?.tick();
    this.startExpiry();
    if (this.knowsLists) this.startLists();
  }

  private *sendLists(): JobSteps {
    for (const room of onePass(this.changed)) {
      this.sendListIfDue(room);
      yield 1;
    }
  }

  private sendListIfDue(room: string): void {
    const now = this.now();
    const watched = this.watched.get(room) as WatchedRoom;
    if (now - watched.sentAt < LIST_SPACING_MS) return;
    this.changed.delete(room);
    const json = this.rooms.listOf(room);
    if (json === watched.json) return;
    [watched.json, watched.sentAt] = [json, now];
    for (const listener of watched.listeners) listener({ json, ageMs: 0 });
  }
}
