import { type JobSteps, onePass } from './paced-work.js';

const MAX_LISTED_USERS = 1000;

/** The most places that are kept: one for each room on each node, each user there, and each user who is leaving. */
export const MAX_PLACES = 1_000_000;

/** Looking for those whose grace has ended goes through all who are leaving, so it is done at most this often. */
const EXPIRY_SPACING_MS = 200;

interface Room {
  /** How many nodes have each user. One who is leaving has 0. */
  users: Map<string, number>;
  guests: number;
  changedAt: number;
}

/** Who is in each room, over all nodes. A user whom no node has any more stays for the grace period. */
export class Rooms {
  /** Counted by the `NodeMembers` that hold them. */
  heldPlaces = 0;
  private readonly rooms = new Map<string, Room>();
  /** When each grace period ends, by `room,user`. No room's name has a comma. */
  private readonly leaving = new Map<string, number>();
  private nextExpiryAt = Number.POSITIVE_INFINITY;
  private lastEmptiedAt: number;

  constructor(
    private readonly graceMs: number,
    private readonly now: () => number,
    private readonly onChange: (room: string) => void,
    readonly maxPlaces = MAX_PLACES,
  ) {
    this.lastEmptiedAt = now();
  }

  get places(): number {
    return this.heldPlaces + this.leaving.size;
  }

  get isFull(): boolean {
    return this.places >= this.maxPlaces;
  }

  /** One more node has the user. */
  addUser(name: string, user: string): void {
    const room = this.open(name);
    const nodes = room.users.get(user);
    room.users.set(user, (nodes ?? 0) + 1);
    if (nodes === 0) this.leaving.delete(`${name},${user}`);
    if (nodes === undefined) this.changed(name, room);
  }

  removeUser(name: string, user: string, graceMs = this.graceMs): void {
    const room = this.open(name);
    const nodes = (room.users.get(user) as number) - 1;
    room.users.set(user, nodes);
    if (nodes > 0) return;
    if (graceMs === 0 || this.isFull) {
      room.users.delete(user);
      this.changed(name, room);
      return;
    }
    const endsAt = this.now() + graceMs;
    this.leaving.set(`${name},${user}`, endsAt);
    this.nextExpiryAt = Math.min(this.nextExpiryAt, endsAt);
  }

  /** Takes over a grace period that began before this node could hear of it. */
  addLeaving(name: string, user: string, leftMs: number): void {
    if (leftMs === 0 || this.rooms.get(name)?.users.has(user)) return;
    this.addUser(name, user);
    this.removeUser(name, user, Math.min(leftMs, this.graceMs));
  }

  addGuests(name: string, change: number): void {
    if (change === 0) return;
    const room = this.open(name);
    room.guests += change;
    this.changed(name, room);
  }

  *allLeaving(): Generator<[room: string, user: string, leftMs: number]> {
    for (const [key, endsAt] of onePass(this.leaving)) {
      yield [...split(key), Math.max(0, Math.floor(endsAt - this.now()))];
    }
  }

  /** Removes the users whose grace period had ended by this time. */
  *expire(time: number): JobSteps {
    if (time < this.nextExpiryAt) return;
    this.nextExpiryAt = Number.POSITIVE_INFINITY;
    for (const [key, endsAt] of onePass(this.leaving)) {
      if (endsAt > time) this.nextExpiryAt = Math.min(this.nextExpiryAt, endsAt);
      else this.endGrace(key);
      yield 1;
    }
    this.nextExpiryAt = Math.max(this.nextExpiryAt, this.now() + EXPIRY_SPACING_MS);
  }

  /** The room has not changed since this time. */
  changedAt(name: string): number {
    return this.rooms.get(name)?.changedAt ?? this.lastEmptiedAt;
  }

  listOf(name: string): string {
    const room = this.rooms.get(name);
    const users = firstInOrder(room?.users.keys() ?? [], MAX_LISTED_USERS);
    return JSON.stringify({ users, count: room?.users.size ?? 0, guests: room?.guests ?? 0 });
  }

  private endGrace(key: string): void {
    this.leaving.delete(key);
    const [name, user] = split(key);
    const room = this.open(name);
    room.users.delete(user);
    this.changed(name, room);
  }

  private open(name: string): Room {
    let room = this.rooms.get(name);
    if (!room) {
      room = { users: new Map(), guests: 0, changedAt: 0 };
      this.rooms.set(name, room);
    }
    return room;
  }

  private changed(name: string, room: Room): void {
    room.changedAt = this.now();
    if (room.users.size === 0 && room.guests === 0) {
      this.rooms.delete(name);
      this.lastEmptiedAt = room.changedAt;
    }
    this.onChange(name);
  }
}

function split(key: string): [room: string, user: string] {
  const comma = key.indexOf(',');
  return [key.slice(0, comma), key.slice(comma + 1)];
}

/** The first `most` of the sorted names, without sorting all of a large room. */
function firstInOrder(names: Iterable<string>, most: number): string[] {
  let kept: string[] = [];
  let last: string | undefined;
  for (const name of names) {
    if (last !== undefined && name > last) continue;
    if (kept.push(name) < 2 * most) continue;
    kept = kept.sort().slice(0, most);
    last = kept.at(-1);
  }
  return kept.sort().slice(0, most);
}
