import type { Broker, Message, Place } from '../../../brokers/broker.js';
import type { LogPlace } from '../cursors/log-cursor.js';
import type { InputGate } from './input-gate.js';

/** One step of what a hub knows. Hubs that apply the same changes hold the same history and cursors. */
export type Change =
  | { type: 'message'; message: Message; time: number; place: Place | undefined }
  /** A message of this channel could not be passed on. */
  | {
      type: 'dropped';
      why: 'oversized' | 'malformed';
      channel: string;
      time: number;
      place: Place | undefined;
    }
  /** A message that came before, with the same idempotency key. */
  | { type: 'repeat'; place: Place | undefined }
  | { type: 'control'; text: string; place: Place | undefined }
  /** An entry that is no message for anyone. */
  | { type: 'skipped'; malformed: boolean; place: Place | undefined }
  /** Messages of any channel may be missing here. */
  | { type: 'gap'; time: number }
  /** The broker has begun, or ceased, to send this topic. */
  | { type: 'covered' | 'uncovered'; topic: string }
  | { type: 'state'; up: boolean };

/** Where a hub's changes come from: the broker or, in a worker, the primary process. */
export interface HubInput {
  readonly kind: Broker['kind'];
  /** Where new messages wait while a burst is being written. */
  readonly gate: InputGate;
  /** Why the broker is down, while it is. Only the process that holds the link knows. */
  readonly downCause?: string | undefined;
  /** Resolves when the broker is first up. Rejects if it never can be. */
  start(apply: (change: Change) => void): Promise<void>;
  /**
   * Keeps topics coming until they are released, which is owed even when this fails. Gives a promise if a
   * confirmation is worth waiting for, and nothing if there is none to come or the broker is down.
   */
  hold(topics: readonly string[]): Promise<void> | undefined;
  release(topics: readonly string[]): void;
  publish(message: Message): Promise<void>;
  /** Resolves once all that the log held at the call has been applied. */
  catchUp(): Promise<void>;
  /** Only on a log that can be read again: a page from a place on, checked as live entries are and not applied. */
  readonly readLog?: ((from: LogPlace) => Promise<Change[]>) | undefined;
  /** Lets go of what has timed out. */
  sweep(): void;
  close(): Promise<void>;
}

/** The broker can never serve a topic; the message says why. */
export class UnservableTopic extends Error {}
