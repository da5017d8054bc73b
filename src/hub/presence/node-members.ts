import { type JobSteps, onePass } from './paced-work.js';
import type { Rooms } from './rooms.js';
import type { Fact } from './side-messages.js';

interface RoomMembers {
  /** For this node, each user's connections. For another, the version of the copy that last named the user. */
  users: Map<string, number>;
  guests: number;
  /** For another node, the version of the copy that last counted the guests. */
  guestsVersion: number;
}

/** Whom one node has in each room. Each change is passed on to `Rooms`. */
export class NodeMembers {
  private readonly byRoom = new Map<string, RoomMembers>();

  constructor(private readonly rooms: Rooms) {}

  connectionsOf(room: string, user: string): number {
    return this.byRoom.get(room)?.users.get(user) ?? 0;
  }

  hasUser(room: string, user: string): boolean {
    return this.byRoom.get(room)?.users.has(user) ?? false;
  }

  guestsOf(room: string): number {
    return this.byRoom.get(room)?.guests ?? 0;
  }

  /** `value` is what `users` keeps for the user, or 0 for one who is not here. */
  setUser(room: string, user: string, value: number): void {
    const members = this.open(room);
    const wasHere = members.users.has(user);
    if (value > 0) members.users.set(user, value);
    else members.users.delete(user);
    if (value > 0 && !wasHere) {
      this.rooms.heldPlaces++;
      this.rooms.addUser(room, user);
    } else if (value === 0 && wasHere) {
      this.rooms.heldPlaces--;
      this.rooms.removeUser(room, user);
    }
    this.closeIfEmpty(room, members);
  }

  setGuests(room: string, guests: number, version = 0): void {
    const members = this.open(room);
    this.rooms.addGuests(room, guests - members.guests);
    members.guests = guests;
    members.guestsVersion = version;
    this.closeIfEmpty(room, members);
  }

  /** All that another node needs to make a copy, but for what changes meanwhile. Each fact is true when it is given. */
  *facts(): Generator<Fact> {
    for (const [room, { users, guests }] of onePass(this.byRoom)) {
      if (guests > 0) yield ['guests', room, guests];
      for (const [user] of onePass(users)) yield ['in', room, user];
    }
  }

  /** Removes from another node's copy what only earlier versions had. */
  *removeBefore(version: number): JobSteps {
    for (const [room, { users, guests, guestsVersion }] of onePass(this.byRoom)) {
      if (guests > 0 && guestsVersion < version) this.setGuests(room, 0);
      yield 1;
      for (const [user, userVersion] of onePass(users)) {
        if (userVersion < version) this.setUser(room, user, 0);
        yield 1;
      }
    }
  }

  private open(room: string): RoomMembers {
    let members = this.byRoom.get(room);
    if (!members) {
      members = { users: new Map(), guests: 0, guestsVersion: 0 };
      this.byRoom.set(room, members);
      this.rooms.heldPlaces++;
    }
    return members;
  }

  private closeIfEmpty(room: string, { users, guests }: RoomMembers): void {
    if (users.size > 0 || guests > 0) return;
    this.byRoom.delete(room);
    this.rooms.heldPlaces--;
  }
}
