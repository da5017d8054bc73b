// Nodes on a side link of the test's own, in virtual time. The links of real brokers are tested in test/brokers.
import { NodePresence } from '../../../src/hub/presence/node-presence.js';

export const GRACE_MS = 15_000;
export const HEARTBEAT_MS = 10_000;
export const TICK_MS = 50;

function createWorld(settings = {}) {
  const world = { now: 0, bytes: 0, largest: 0, losses: 0, warnings: [], nodes: new Set(), queue: [] };

  function add(own = {}) {
    const node = { isCut: false, isFrozen: false };
    const link = {
      async start(listener) {
        node.listener = listener;
        listener.up();
      },
      async send(payload) {
        world.bytes += payload.length;
        world.largest = Math.max(world.largest, payload.length);
        if (world.losses > 0) world.losses--;
        else if (!node.isCut) world.queue.push(payload);
      },
      close: async () => void world.nodes.delete(node),
    };
    node.presence = new NodePresence({
      link,
      graceMs: GRACE_MS,
      heartbeatMs: HEARTBEAT_MS,
      describeSelf: () => ({ name: 'node', version: '1', subscribers: 0 }),
      now: () => world.now,
      // Long work then goes on only with the ticks, a piece in each.
      nextTurn: () => new Promise(() => {}),
      log: { info() {}, warn: (_, message) => world.warnings.push(message) },
      ...settings,
      ...own,
    });
    world.nodes.add(node);
    void node.presence.start(() => {});
    return Object.assign(node, {
      enter: (user, room = 'a') => node.presence.count(room, user, 1),
      leave: (user, room = 'a') => node.presence.count(room, user, -1),
      list: async (room = 'a') => JSON.parse((await node.presence.read(room)) ?? 'null'),
      kill: () => world.nodes.delete(node),
      /** Every list that a subscriber would be sent from now on. */
      watch(room = 'a') {
        const lists = [];
        node.presence.watch(room, ({ json }) => lists.push({ at: world.now, ...JSON.parse(json) }));
        return lists;
      },
    });
  }

  function pass(ms) {
    for (const end = world.now + ms; world.now < end; ) {
      world.now += TICK_MS;
      const awake = [...world.nodes].filter((node) => !node.isFrozen);
      for (const node of awake) node.presence.tick();
      for (const payload of world.queue.splice(0)) {
        for (const node of awake) if (!node.isCut) node.listener.message(payload);
      }
    }
  }
  return Object.assign(world, { add, pass });
}

export function settled(count, settings = {}) {
  const world = createWorld(settings);
  const nodes = Array.from({ length: count }, () => world.add());
  world.pass(2000);
  return [world, ...nodes];
}

export const names = (count) => Array.from({ length: count }, (_, index) => `user ${(index * 7919) % count}`);
