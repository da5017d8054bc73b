import type { Broker, Message } from '../../../brokers/broker.js';
import type { Options } from '../../../config/schema.js';
import type { SlotResult } from '../../delivery/admission/connection-limits.js';
import type { KeyFiles } from '../../http/server-parts.js';
import type { LogPlace } from '../../hub/cursors/log-cursor.js';
import type { SavedHub } from '../../hub/hub.js';
import type { Change } from '../../hub/input/input.js';
import type { NodeFacts, PresenceList } from '../../hub/presence/source.js';
import type { ChannelTotals } from '../../stats/node-channels.js';
import type { NodeStats, ProcessStats } from '../../stats/node-stats.js';
import type { Renewal } from '../reload.js';
import type { NextPage } from './channel-pages.js';

/** All that a worker starts from. The changes that follow it keep its hub equal to the primary's. */
export interface WorkerStart {
  options: Options;
  kind: Broker['kind'];
  saved: SavedHub;
  keyFiles: KeyFiles;
}

/** What comes with a connection. */
export interface Handover {
  isSecure: boolean;
  unread: string | undefined;
}

/** What a worker may ask of the primary about presence. */
export type PresenceCalls = {
  countPresent(room: string, user: string | undefined, change: 1 | -1): void;
  /** The room's list, if it is known, comes before the answer. */
  watchList(room: string): void;
  unwatchList(room: string): void;
  readList(room: string): Promise<string | undefined>;
  otherNodes(): Promise<NodeFacts[]>;
};

/** What a worker may ask of the primary. */
export type PrimaryCalls = PresenceCalls & {
  /** Asks for the welcome. */
  join(): void;
  /** It can take connections now. */
  ready(): void;
  /** It is closing, and would turn new connections away. */
  draining(): void;
  /** It could not start, and why. */
  failed(cause: string, isConfigError: boolean): void;
  /** It has applied the batch that asked for this receipt. */
  confirm(receipt: number): void;
  hold(topics: readonly string[]): Promise<void> | undefined;
  release(topics: readonly string[]): void;
  publish(message: Message): Promise<void>;
  catchUp(): Promise<void>;
  readLog(from: LogPlace): Promise<Change[]>;
  takeSlot(address: string): SlotResult;
  freeSlot(address: string): void;
  takeSeats(channels: readonly string[], most: number): boolean;
  freeSeats(channels: readonly string[]): void;
  readNode(): Promise<NodeStats>;
  countNodeChannels(): Promise<ChannelTotals>;
  listNodeChannels: NextPage;
  countOnNode(channels: readonly string[]): Promise<number[]>;
};

/** What the primary may ask of a worker. */
export type WorkerCalls = {
  welcome(welcome: WorkerStart): void;
  apply(change: Change): void;
  showList(room: string, list: PresenceList): void;
  /** Shows that it is alive. Gives its number of subscribers. */
  ping(): number;
  read(): ProcessStats | undefined;
  listChannels: NextPage;
  /** Its subscribers on each of these channels. */
  countOn(channels: readonly string[]): number[];
  /** The node is about to close, so `/ready` is to answer 503. */
  leave(): void;
  /** Answers once the new secrets and keys are in force. */
  reload(renewal: Renewal): Promise<void>;
  /** May come twice. */
  close(): void;
};
