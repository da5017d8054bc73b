import type Router from '@koa/router';
import type { Log } from '../../brokers/broker.js';
import type { Options } from '../../config/schema.js';
import type { Access } from '../auth/access.js';
import type { OperatorAccess } from '../auth/operator-access.js';
import type { Admission } from '../delivery/admission/admission.js';
import type { ConnectionLimits } from '../delivery/admission/connection-limits.js';
import type { Streams } from '../delivery/streams.js';
import type { Hub } from '../hub/hub.js';
import type { Publisher } from '../hub/input/publisher.js';
import type { PresenceSource } from '../hub/presence/source.js';
import type { Counters } from '../stats/counters.js';
import type { NodeChannels } from '../stats/node-channels.js';
import type { ReadStats } from '../stats/node-stats.js';
import type { RequestLog } from './request-log.js';

/** What the files of `--ssl-cert`, `--ssl-key` and `--jwt-public-key` hold, in PEM. */
export interface KeyFiles {
  certificate: { cert: string; key: string } | undefined;
  jwtPublicKeys: string[];
}

/** The parts that routes and dialects are built on. Each picks those that it needs. */
export interface ServerParts {
  options: Options;
  log: Log;
  hub: Hub;
  operator: OperatorAccess;
  access: Access;
  admission: Admission;
  streams: Streams;
  publisher: Publisher;
  /** None where no rule has presence. */
  presence: PresenceSource | undefined;
  counters: Counters;
  requests: RequestLog;
  read: ReadStats;
  channels: NodeChannels;
  /** Only in a worker: the limits that the primary keeps for the node. */
  primaryLimits: ConnectionLimits | undefined;
  /** Only in a worker: the subscribers that all workers have on each of these channels. */
  countOnNode: ((channels: readonly string[]) => Promise<number[]>) | undefined;
  keyFiles: KeyFiles;
  /** Runs after a reload has put new secrets in `options`, and new content in `keyFiles`. */
  onReload(task: () => void): void;
  /** Runs when the server closes, after the streams have ended. */
  onClose(task: () => unknown): void;
}

export type ListenerParts = Pick<ServerParts, 'options' | 'requests' | 'log' | 'keyFiles' | 'onReload'>;

/** Another server's protocol: the `install` of `dialects/<name>/index.ts`. Its routes win over Fanwire's own. */
export type Dialect = (router: Router, parts: ServerParts) => void | Promise<void>;
