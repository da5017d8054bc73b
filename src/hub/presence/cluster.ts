import { randomBytes } from 'node:crypto';
import type { Log, SideLink } from '../../../brokers/broker.js';
import type { NodeMembers } from './node-members.js';
import { OtherNode } from './other-node.js';
import type { JobSteps, PacedWork } from './paced-work.js';
import type { Rooms } from './rooms.js';
import { SideInbox } from './side-inbox.js';
import { type Fact, parseSideMessage, type Report, type SideMessage, takePart } from './side-messages.js';
import type { NodeFacts } from './source.js';

const MAX_NODES = 1000;

/** A node beats twice in a heartbeat, and is given up after five beats, which is within three heartbeats. */
const MAX_SILENT_BEATS = 5;
const MIN_BEAT_MS = 100;

/** A node asks one other for its state, and sends its own, at most this often. */
const STATE_SPACING_MS = 1000;

/** How long a node that has just started waits for the others to show themselves, and at most for their states. */
const MIN_SETTLE_MS = 500;
const MAX_SETTLE_MS = 3000;
/** It waits longer while parts of a state keep coming, since its lists would lack the rest. */
const MAX_SETTLE_FOR_STATE_MS = 15_000;

const WARNING_SPACING_MS = 60_000;

export interface ClusterParts {
  link: SideLink;
  rooms: Rooms;
  own: NodeMembers;
  work: PacedWork;
  heartbeatMs: number;
  describeSelf(): NodeFacts;
  now(): number;
  log: Log;
}

/**
 * Tells the other nodes whom this one has, and learns the same of them. Only changes and beats are sent, unless
 * a node asks for a whole state: because it is new, or has lost a message.
 */
export class Cluster {
  /** Whether this node has had time to hear from the others, so that its lists can be trusted. */
  isSettled = false;
  private readonly id = randomBytes(9).toString('base64url');
  private readonly others = new Map<string, OtherNode>();
  /** The nodes whose copies have members to remove. Some have gone, and are no longer among the others. */
  private readonly outdated = new Map<string, OtherNode>();
  private readonly inbox: SideInbox;
  private readonly startState: () => void;
  private readonly startRemoval: () => void;
  private serial = 0;
  /** Changes not yet sent. A user who came and went meanwhile is in both, and so gets a grace period everywhere. */
  private readonly entered = new Map<string, Fact>();
  private readonly exited = new Map<string, Fact>();
  private readonly guestRooms = new Set<string>();
  private linkState: 'starting' | 'up' | 'down' = 'starting';
  private firstEchoAt: number | undefined;
  private hasEcho = false;
  private nextBeatAt = 0;
  private owesBeat = false;
  private owesState = false;
  private stateSentAt = Number.NEGATIVE_INFINITY;
  /** When a part last came from a node whose state this one lacks. */
  private statePartAt = Number.NEGATIVE_INFINITY;
  private warnedAt = Number.NEGATIVE_INFINITY;

  constructor(private readonly parts: ClusterParts) {
    this.inbox = new SideInbox(parts.work, (payload) => this.read(payload));
    this.startState = parts.work.job(() => this.sendState());
    this.startRemoval = parts.work.job(() => this.removeOutdated());
  }

  /** When the oldest unread message came, if there is one. */
  get unreadSince(): number | undefined {
    return this.inbox.unreadSince;
  }

  /** Resolves when the link is first up. Rejects if it never can be. */
  start(onDown: () => void): Promise<void> {
    const { link, log } = this.parts;
    return link.start({
      up: () => {
        if (this.linkState === 'down') log.info({}, 'presence is shared with the other nodes again');
        this.linkState = 'up';
        this.beat(true);
      },
      down: ({ message: cause }) => {
        if (this.linkState !== 'down') log.warn({ cause }, 'presence is not shared until the broker answers');
        this.linkState = 'down';
        onDown();
      },
      message: (payload) => this.inbox.add(payload, this.parts.now()),
    });
  }

  noteUser(room: string, user: string, isHere: boolean): void {
    const key = `${room},${user}`;
    if (isHere) {
      this.entered.set(key, ['in', room, user]);
      this.exited.delete(key);
    } else {
      this.exited.set(key, ['out', room, user]);
    }
  }

  noteGuests(room: string): void {
    this.guestRooms.add(room);
  }

  otherNodes(): NodeFacts[] {
    return [...this.others.values()].flatMap(({ facts }) => facts ?? []);
  }

  /** Sends what is due. */
  tick(): void {
    const now = this.parts.now();
    this.sendChanges();
    if (this.owesState && now - this.stateSentAt >= STATE_SPACING_MS) this.startState();
    if (now >= this.nextBeatAt) {
      const spacingMs = Math.max(MIN_BEAT_MS, this.parts.heartbeatMs / 2);
      this.nextBeatAt = Math.max(this.nextBeatAt + spacingMs, now + spacingMs / 2);
      this.dropSilentNodes();
      this.owesBeat = true;
    }
    if (this.owesBeat) this.beat(false);
    this.isSettled ||= this.hasWaitedEnough(now);
  }

  /** Says goodbye, so that the others need not wait for this node's silence. */
  async close(patience: Promise<unknown>): Promise<void> {
    this.sendChanges();
    await Promise.race([this.send({ type: 'bye' }), patience]);
    await this.parts.link.close();
  }

  private hasWaitedEnough(now: number): boolean {
    if (this.firstEchoAt === undefined) return false;
    const waitedMs = now - this.firstEchoAt;
    const hasAll =
      this.unreadSince === undefined && [...this.others.values()].every(({ isCurrent }) => isCurrent);
    if (hasAll) return waitedMs >= MIN_SETTLE_MS;
    return waitedMs >= (now - this.statePartAt < STATE_SPACING_MS ? MAX_SETTLE_FOR_STATE_MS : MAX_SETTLE_MS);
  }

  /** Says how many places the message had, and 1 for itself. */
  private read(payload: Buffer): number {
    const message = parseSideMessage(payload);
    if (message) this.receive(message);
    return message?.type === 'changes' || message?.type === 'state' ? 1 + message.facts.length : 1;
  }

  private receive(message: SideMessage): void {
    const now = this.parts.now();
    if (message.node === this.id) {
      this.hasEcho = true;
      this.firstEchoAt ??= now;
      return;
    }
    if (message.type === 'bye') {
      this.drop(message.node);
      return;
    }
    if (message.type === 'ask' && message.of === this.id) this.owesState = true;
    if (message.type === 'beat' && message.isNew) this.owesBeat = true;

    const other = this.others.get(message.node) ?? this.add(message.node);
    other?.receive(message);
    if (message.type === 'state' && other?.isCurrent === false) this.statePartAt = now;
    if (other?.hasOutdated) this.noteOutdated(message.node, other);
    if (!other || other.isCutShort) this.warnOfLimit();
    if (other?.needsState && now - other.askedAt >= STATE_SPACING_MS) {
      other.askedAt = now;
      void this.send({ type: 'ask', of: message.node });
    }
  }

  private add(id: string): OtherNode | undefined {
    if (this.others.size >= MAX_NODES) return undefined;
    // A node that returns gets what is left of its copy. A second copy would count its guests twice.
    const other = this.outdated.get(id) ?? new OtherNode(this.parts.rooms);
    this.others.set(id, other);
    return other;
  }

  private drop(id: string): void {
    const other = this.others.get(id);
    if (!other) return;
    this.others.delete(id);
    other.markGone();
    this.noteOutdated(id, other);
  }

  private noteOutdated(id: string, other: OtherNode): void {
    this.outdated.set(id, other);
    this.startRemoval();
  }

  private *removeOutdated(): JobSteps {
    for (const [id, other] of this.outdated) {
      yield* other.removeOutdated();
      this.outdated.delete(id);
    }
  }

  /** Silence counts only while this node hears itself. Otherwise the fault may be the broker's, or its own. */
  private dropSilentNodes(): void {
    if (!this.hasEcho) return;
    this.hasEcho = false;
    for (const [id, other] of this.others) if (++other.silentBeats >= MAX_SILENT_BEATS) this.drop(id);
  }

  private beat(isNew: boolean): void {
    this.owesBeat = false;
    void this.send({ type: 'beat', isNew, ...this.parts.describeSelf() });
  }

  private sendChanges(): void {
    const { entered, exited, guestRooms } = this;
    if (entered.size + exited.size + guestRooms.size === 0) return;
    const guests = Array.from(guestRooms, (room): Fact => ['guests', room, this.parts.own.guestsOf(room)]);
    const changes = [...entered.values(), ...exited.values(), ...guests].values();
    for (const pending of [entered, exited, guestRooms]) pending.clear();
    for (let { facts } = takePart(changes); facts.length > 0; { facts } = takePart(changes)) {
      this.sendNumbered({ type: 'changes', facts });
    }
  }

  private *sendState(): JobSteps {
    [this.owesState, this.stateSentAt] = [false, this.parts.now()];
    const state = this.stateFacts();
    for (let isFirst = true; ; isFirst = false) {
      // The state may pass over whoever came after it began, so it must not end before they are told of.
      this.sendChanges();
      const { facts, isLast } = takePart(state);
      this.sendNumbered({ type: 'state', facts, isFirst, isLast });
      yield facts.length;
      if (isLast) return;
    }
  }

  private *stateFacts(): Generator<Fact> {
    yield* this.parts.own.facts();
    for (const leaver of this.parts.rooms.allLeaving()) yield ['leaving', ...leaver];
  }

  private sendNumbered(report: Report): void {
    this.serial++;
    void this.send(report);
  }

  private async send(report: Report): Promise<void> {
    if (this.linkState !== 'up') return;
    try {
      await this.parts.link.send(
        Buffer.from(JSON.stringify({ ...report, node: this.id, serial: this.serial })),
      );
    } catch {
      // The next beat shows the others that a message is missing, and they ask for the state.
    }
  }

  private warnOfLimit(): void {
    const { now, log, rooms } = this.parts;
    if (now() - this.warnedAt < WARNING_SPACING_MS) return;
    this.warnedAt = now();
    log.warn(
      { places: rooms.places, nodes: this.others.size + 1 },
      'presence is at its limit of places or of nodes, so lists lack some users of other nodes',
    );
  }
}
