import fc from 'fast-check';
import { expect, test } from 'vitest';
import { MAX_SIDE_MESSAGE_BYTES } from '../../../brokers/broker.js';
import { list } from '../../support/presence.js';
import { GRACE_MS, HEARTBEAT_MS, names, settled } from './world.js';

test('a user who moves to another node, or polls, shows no change', async () => {
  const [world, a, b, c] = settled(3);
  a.enter('ann');
  a.leave('ann');
  world.pass(200);
  const lists = c.watch();
  world.pass(GRACE_MS - 1000);
  b.enter('ann');
  world.pass(3 * GRACE_MS);
  expect(lists.map(({ users }) => users)).toEqual([['ann']]);
  b.leave('ann');
  world.pass(GRACE_MS + 300);
  expect(await Promise.all([a, b, c].map((node) => node.list()))).toEqual([list([]), list([]), list([])]);
});

test('a list is sent at most once a second, and no change waits longer', () => {
  const [world, a, b] = settled(2);
  const lists = b.watch();
  for (const user of names(50)) {
    a.enter(user);
    world.pass(100);
  }
  world.pass(1000);
  expect(lists.slice(1).map(({ at }, index) => at - lists[index].at)).toEqual([1000, 1000, 1000, 1000, 1000]);
  expect(lists.at(-1).count).toBe(50);
});

test('idle traffic and the cost of a change do not grow with the room', async () => {
  const costs = [];
  for (const size of [10, 10_000]) {
    const [world, a, b] = settled(2);
    for (const user of names(size)) a.enter(user);
    world.pass(1000);
    const late = world.add();
    world.pass(2000);
    expect(await late.list()).toEqual({ ...list(names(size).sort().slice(0, 1000)), count: size });
    world.bytes = 0;
    b.enter('one more');
    world.pass(60_000);
    costs.push(world.bytes);
  }
  expect(costs[1]).toBeLessThan(costs[0] * 1.05);
  expect(costs[0]).toBeLessThan(5000);
});

test('the longest names fit side messages', async () => {
  const [world, a, b] = settled(2);
  for (const user of names(2000)) a.enter(user.padEnd(255, '\x01'));
  world.pass(100);
  expect((await b.list()).count).toBe(2000);
  expect(world.largest).toBeLessThan(MAX_SIDE_MESSAGE_BYTES);
});

test.each([0, 2500, 4900])(
  'the users of a node killed at +%i ms leave within grace and three heartbeats',
  async (ms) => {
    const [world, a, b] = settled(2);
    world.pass(ms);
    a.enter('ann');
    a.enter(undefined);
    world.pass(100);
    a.kill();
    world.pass(GRACE_MS + 2 * HEARTBEAT_MS - 5000);
    expect((await b.list()).users).toEqual(['ann']);
    world.pass(HEARTBEAT_MS + 5000);
    expect([await b.list(), await b.presence.otherNodes()]).toEqual([list([]), []]);
  },
);

test('a restarted node knows who is still on the way back, and gives no list before', async () => {
  const [world, a, b] = settled(2);
  a.enter('ann');
  world.pass(100);
  a.leave('ann');
  await a.presence.close(new Promise(() => {}));
  world.pass(5000);
  expect(await b.presence.otherNodes()).toEqual([]);
  const fresh = world.add();
  const lists = fresh.watch();
  expect(await fresh.list()).toBe(null);
  world.pass(GRACE_MS - 4500);
  expect(lists.map(({ users }) => users)).toEqual([['ann'], []]);
});

test('an outage of the broker changes no list, however long it is', async () => {
  const [world, a, b] = settled(2);
  a.enter('ann');
  world.pass(100);
  const lists = b.watch();
  a.isCut = b.isCut = true;
  a.enter('bob');
  world.pass(20 * HEARTBEAT_MS);
  a.isCut = b.isCut = false;
  world.pass(HEARTBEAT_MS);
  expect(lists.map(({ users }) => users)).toEqual([['ann'], ['ann', 'bob']]);
});

test('at the limit it warns, and is right again once there is room', async () => {
  const [world, a, b] = settled(2, { maxPlaces: 100, graceMs: 0 });
  const users = names(200);
  for (const user of users) a.enter(user);
  world.pass(100);
  expect([(await b.list()).count, world.warnings.length]).toEqual([99, 1]);
  for (const user of users.slice(0, 190)) a.leave(user);
  world.pass(HEARTBEAT_MS);
  expect(await b.list()).toEqual(list(users.slice(190).sort()));
});

test('malformed side messages, and those of a later release, do no harm', async () => {
  const [world, a] = settled(1);
  const facts = [
    null,
    ['in', 'a', 7],
    ['in', 'a,b', 'x'],
    ['guests', 'a', -1],
    ['new', 'a', 'x'],
    ['in', 'a', 'ann'],
  ];
  const messages = [
    null,
    [],
    { type: 'changes' },
    { type: 'new' },
    { type: 'beat', name: {} },
    { type: 'changes', facts },
  ];
  world.queue.push(Buffer.from('{'), Buffer.from('null'));
  for (const message of messages)
    world.queue.push(Buffer.from(JSON.stringify({ node: 'n', serial: 1, ...message })));
  world.pass(100);
  expect([await a.list(), await a.presence.otherNodes()]).toEqual([list(['ann']), []]);
});

test('whatever is lost, cut, frozen or killed, all nodes come to the true lists', async () => {
  const step = fc.record({
    act: fc.constantFrom('enter', 'enter', 'enter', 'leave', 'lose', 'cut', 'freeze', 'restart'),
    at: fc.nat(2),
    user: fc.constantFrom('ann', 'bob', 'cy', undefined),
    room: fc.constantFrom('a', 'b'),
    ms: fc.constantFrom(0, 50, 100, 1000, 4000),
  });
  const property = fc.asyncProperty(fc.array(step, { maxLength: 60, size: 'max' }), async (steps) => {
    const [world, ...nodes] = settled(3, { graceMs: 1500, heartbeatMs: 1000 });
    const connections = [[], [], []];
    for (const { act, at, user, room, ms } of steps) {
      const node = nodes[at];
      if (act === 'enter' && connections[at].push([user, room])) node.enter(user, room);
      if (act === 'leave' && connections[at].length > 0) node.leave(...connections[at].shift());
      if (act === 'lose') world.losses += at + 1;
      if (act === 'cut') node.isCut = !node.isCut;
      if (act === 'freeze') node.isFrozen = !node.isFrozen;
      if (act === 'restart' && node.kill()) [nodes[at], connections[at]] = [world.add(), []];
      world.pass(ms);
    }
    world.losses = 0;
    for (const node of nodes) node.isCut = node.isFrozen = false;
    world.pass(1500 + 3 * 1000 + 1500);
    for (const room of ['a', 'b']) {
      const present = connections.flat().filter((connection) => connection[1] === room);
      const users = present.flatMap(([user]) => user ?? []);
      const truth = list([...new Set(users)].sort(), present.length - users.length);
      for (const node of nodes) expect(await node.list(room)).toEqual(truth);
    }
  });
  await fc.assert(property, { seed: 1, numRuns: 300 });
});
