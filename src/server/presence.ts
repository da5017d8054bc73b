import { setTimeout as sleep } from 'node:timers/promises';
import type { Broker, Log } from '../../brokers/broker.js';
import { ConfigError } from '../../config/error.js';
import type { Options } from '../../config/schema.js';
import { nextTurn } from '../base/pacing.js';
import { NodePresence } from '../hub/presence/node-presence.js';
import type { PresenceSource } from '../hub/presence/source.js';
import { describeNode } from '../stats/node-facts.js';

const TICK_MS = 50;
const GOODBYE_MS = 500;

/** The node's presence, with the timer that drives it. */
export interface PresenceService {
  source: PresenceSource;
  /** Resolves when the link to the other nodes is first up. Rejects if it never can be. */
  start(): Promise<void>;
  /** Resolves if the link is found to be down. */
  foundDown: Promise<void>;
  close(): Promise<void>;
}

export function createPresence(
  broker: Broker,
  options: Options,
  log: Log,
  countSubscribers: () => number,
): PresenceService {
  if (broker.kind !== 'local' && !broker.sideLink) {
    throw new ConfigError(
      '--channel-rules asks for presence, but this broker cannot share it between nodes: its adapter has no sideLink method',
    );
  }
  const presence = new NodePresence({
    link: broker.sideLink?.(),
    graceMs: options.presenceGrace * 1000,
    heartbeatMs: options.brokerHeartbeat * 1000,
    describeSelf: () => describeNode(process.pid, countSubscribers()),
    now: () => performance.now(),
    nextTurn,
    log,
  });
  let timer: NodeJS.Timeout | undefined;
  let onDown = (): void => {};
  return {
    source: presence,
    foundDown: new Promise((resolve) => {
      onDown = resolve;
    }),
    start() {
      timer = setInterval(() => presence.tick(), TICK_MS).unref();
      return presence.start(onDown);
    },
    close() {
      clearInterval(timer);
      return presence.close(sleep(GOODBYE_MS, undefined, { ref: false }));
    },
  };
}
