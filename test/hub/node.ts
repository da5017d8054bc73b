import { setImmediate as turn } from 'node:timers/promises';
import type { Broker, Message } from '../../brokers/broker.js';
import type { Entry } from '../../src/hub/entry.js';
import type { HistoryOptions } from '../../src/hub/history/history.js';
import { Hub, type SavedHub } from '../../src/hub/hub.js';
import type { Change, HubInput } from '../../src/hub/input/input.js';
import { Replay } from '../../src/hub/replay.js';

export const MIB = 2 ** 20;

/** A hub whose changes and time come from the test. */
export function nodeWith(
  limits: Partial<HistoryOptions> = {},
  kind: Broker['kind'] = 'local',
  saved?: SavedHub,
) {
  const clock = { time: 0, now: () => clock.time, pause: () => turn(), nextTurn: () => turn() };
  let apply: (change: Change) => void = () => {};
  const start = async (given) => {
    apply = given;
  };
  const options = { historySize: 1000, historyTtl: 3600, historyBytes: 128 * MIB, ...limits };
  const hub = new Hub({ kind, start } as HubInput, options, clock, saved);
  void hub.start();
  apply({ type: 'state', up: true });
  const { store } = hub;
  const placeOfNext = () =>
    kind === 'log' ? { major: 1.8e12 + store.timeline.position, minor: 0, proof: -1, era: -1 } : undefined;
  return {
    hub,
    store,
    history: store.history,
    clock,
    apply,
    publish(channel: string, size = 10, rest: Partial<Message> = {}) {
      const message = { channel, payload: Buffer.allocUnsafe(size), ...rest };
      apply({ type: 'message', message, time: clock.time, place: placeOfNext() });
    },
    lose: (channel: string) =>
      apply({ type: 'dropped', why: 'oversized', channel, time: clock.time, place: placeOfNext() }),
    held: (topic: string) => store.history.matching(topic).reduce((sum, { length }) => sum + length, 0),
    /** All that a subscriber is sent before it is live. */
    replay(topics: string[], cursor?: string, last = 0) {
      const replay = new Replay(store, topics, cursor, last);
      const all = { entries: [] as Entry[], missed: [] as string[] };
      for (let done = false; !done; ) {
        const step = replay.next(128 * 1024);
        all.entries.push(...step.entries);
        all.missed.push(...step.missed);
        done = step.done;
      }
      return all;
    },
  };
}
