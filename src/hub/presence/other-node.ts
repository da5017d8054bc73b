import { NodeMembers } from './node-members.js';
import type { JobSteps } from './paced-work.js';
import type { Rooms } from './rooms.js';
import type { Fact, SideMessage } from './side-messages.js';
import type { NodeFacts } from './source.js';

/**
 * This node's copy of another node's members, kept up by that node's side messages. A state is written over the copy
 * as a new version, and what it did not name is removed afterwards. So nobody blinks, or is counted twice.
 */
export class OtherNode {
  facts: NodeFacts | undefined;
  /** This node's own beats that have come back since the other was last heard. */
  silentBeats = 0;
  askedAt = Number.NEGATIVE_INFINITY;
  /** Whether the copy lacks members for which there was no place. */
  isCutShort = false;
  /** Whether a whole state has arrived, and no message has been lost since. */
  isCurrent = false;
  private serial: number | undefined;
  private readonly members: NodeMembers;
  private isStateArriving = false;
  private version = 1;
  /** Members of versions before the first are outdated. Those before the second have been removed. */
  private validFrom = 1;
  private removedBefore = 1;

  constructor(private readonly rooms: Rooms) {
    this.members = new NodeMembers(rooms);
  }

  get needsState(): boolean {
    return !this.isCurrent && !this.isStateArriving;
  }

  get hasOutdated(): boolean {
    return this.removedBefore < this.validFrom;
  }

  receive(message: SideMessage): void {
    this.silentBeats = 0;
    const step = message.type === 'changes' || message.type === 'state' ? 1 : 0;
    if (this.serial !== message.serial - step) this.startOver();
    this.serial = message.serial;

    if (message.type === 'beat') {
      this.facts = { name: message.name, version: message.version, subscribers: message.subscribers };
      if (this.isCutShort && this.rooms.places < this.rooms.maxPlaces / 2) this.startOver();
    } else if (message.type === 'changes') {
      this.apply(message.facts);
    } else if (message.type === 'state' && !this.isCurrent) {
      if (message.isFirst) {
        this.version++;
        [this.isStateArriving, this.isCutShort] = [true, false];
      }
      if (!this.isStateArriving) return;
      this.apply(message.facts);
      if (message.isLast)
        [this.validFrom, this.isStateArriving, this.isCurrent] = [this.version, false, true];
    }
  }

  /** The node has gone, so all its members are outdated. */
  markGone(): void {
    this.startOver();
    this.validFrom = ++this.version;
  }

  /** The grace periods of the users that it removes begin. */
  *removeOutdated(): JobSteps {
    while (this.hasOutdated) {
      const { validFrom } = this;
      yield* this.members.removeBefore(validFrom);
      this.removedBefore = validFrom;
    }
  }

  private startOver(): void {
    [this.isCurrent, this.isStateArriving] = [false, false];
  }

  private apply(facts: Fact[]): void {
    const { members, rooms, version } = this;
    for (const fact of facts) {
      if (rooms.isFull && this.adds(fact)) this.isCutShort = true;
      else if (fact[0] === 'guests') members.setGuests(fact[1], fact[2], version);
      else if (fact[0] === 'leaving') rooms.addLeaving(fact[1], fact[2], fact[3]);
      else members.setUser(fact[1], fact[2], fact[0] === 'in' ? version : 0);
    }
  }

  /** Whether the fact may need a place that the copy does not have yet. */
  private adds(fact: Fact): boolean {
    if (fact[0] === 'guests') return fact[2] > 0 && this.members.guestsOf(fact[1]) === 0;
    return fact[0] !== 'out' && !this.members.hasUser(fact[1], fact[2]);
  }
}
