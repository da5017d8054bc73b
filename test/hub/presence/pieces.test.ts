// Presence's long work. In this world a node does one piece in each tick, so ticks stand for turns.
import { setImmediate as turn } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { list } from '../../support/presence.js';
import { countTurns, mostInOneTurn } from '../../support/turns.js';
import { GRACE_MS, HEARTBEAT_MS, names, settled, TICK_MS } from './world.js';

const MANY = 20_000;
const SMALL_PIECES = { piecePlaces: 50 };

/** About 125 of these fill a side message. */
const longNames = (count: number) => names(count).map((name) => name.padEnd(250, '.'));
const encode = (message) => Buffer.from(JSON.stringify(message));
const placesOf = (node): number => node.presence.rooms.places;

/** The largest change of a number from one tick to the next. */
function largestStep(world, ms: number, read: () => number): number {
  let largest = 0;
  for (let passed = 0; passed < ms; passed += TICK_MS) {
    const before = read();
    world.pass(TICK_MS);
    largest = Math.max(largest, Math.abs(read() - before));
  }
  return largest;
}

/** Gives the messages that the nodes send from now on. */
function record(world) {
  const messages = [];
  world.queue.push = (payload) => {
    messages.push(JSON.parse(payload));
    return Array.prototype.push.call(world.queue, payload);
  };
  return messages;
}

/** Makes the other nodes ask for this node's state, and goes on to the tick in which that begins. */
function loseMessage(world, node) {
  const messages = record(world);
  world.losses = 1;
  node.enter(undefined, 'lost');
  world.pass(TICK_MS);
  node.leave(undefined, 'lost');
  for (let tick = 0; tick < 200 && !messages.some(({ isFirst }) => isFirst); tick++) world.pass(TICK_MS);
  return messages;
}

test('a state is sent in pieces', () => {
  const [world, a] = settled(1);
  for (const room of names(MANY)) a.enter(undefined, room);
  world.pass(1000);
  const [late, before] = [world.add(), world.bytes];
  expect(largestStep(world, 2000, () => world.bytes)).toBeLessThan((world.bytes - before) / 2);
  expect(placesOf(late)).toBe(MANY);
});

test('a state that arrives at once is applied over several turns, which do not wait for ticks', async () => {
  const [, a] = settled(1, { nextTurn: turn });
  const rooms = names(MANY);
  for (let serial = 0; serial < MANY / 1000; serial++) {
    const facts = rooms.splice(0, 1000).map((room) => ['guests', room, 1]);
    const [isFirst, isLast] = [serial === 0, rooms.length === 0];
    a.listener.message(encode({ type: 'state', node: 'n', serial, facts, isFirst, isLast }));
  }
  for (let before = 0; before < MANY; await turn()) {
    expect(placesOf(a) - before).toBeLessThan(MANY / 2);
    before = placesOf(a);
  }
});

test.each([
  ['guests', (node, name) => node.enter(undefined, name)],
  ['users', (node, name) => node.enter(name)],
])("a killed node's %s are removed in pieces, and in time", (_, enter) => {
  const [world, a, b] = settled(2);
  for (const name of names(MANY)) enter(a, name);
  world.pass(1000);
  a.kill();
  const { rooms } = b.presence;
  const step = largestStep(world, 3 * HEARTBEAT_MS + GRACE_MS, () => rooms.heldPlaces + rooms.places);
  expect([step <= MANY / 2, rooms.places]).toEqual([true, 0]);
});

test('lists are sent over several turns', async () => {
  const [world, a] = settled(1, { link: undefined, nextTurn: turn });
  const turnNow = countTurns();
  const turns: number[] = [];
  for (const room of names(MANY)) {
    a.presence.watch(room, ({ json }) => json.endsWith('1}') && turns.push(turnNow()));
    a.enter(undefined, room);
  }
  world.now += 1000;
  world.pass(TICK_MS);
  while (turns.length < MANY) await turn();
  expect(mostInOneTurn(turns)).toBeLessThanOrEqual(MANY / 2);
});

test('a piece ends early if its lists are slow to send', () => {
  const [world, a] = settled(1);
  let sent = 0;
  for (const room of names(100)) {
    a.presence.watch(room, () => {
      sent++;
      world.now += 5;
    });
    a.enter(undefined, room);
  }
  expect(largestStep(world, 5000, () => sent)).toBeLessThan(10);
  expect(sent).toBe(200);
});

test('a state that is fetched again changes no list, even at the limit, and a change does not wait for it', () => {
  const [world, a, b] = settled(2, { ...SMALL_PIECES, graceMs: 0, maxPlaces: 4003 });
  a.enter(undefined);
  for (const user of longNames(4000)) a.enter(user, 'big');
  world.pass(5000);
  const [small, big] = [b.watch(), b.watch('big')];
  const messages = loseMessage(world, a);
  a.enter(undefined);
  world.pass(1000);
  expect([small.length, messages.some(({ isLast }) => isLast)]).toEqual([2, false]);
  world.pass(20_000);
  expect([small.map(({ guests }) => guests), big.map(({ count }) => count)]).toEqual([[1, 2], [4000]]);
});

test('a new node gives no list from half a state', () => {
  const [world, a] = settled(1, SMALL_PIECES);
  for (const user of longNames(6000)) a.enter(user);
  world.pass(5000);
  const lists = world.add().watch();
  world.pass(10_000);
  expect(lists.map(({ count }) => count)).toEqual([6000]);
});

test('a user whose return waits behind other messages does not leave', () => {
  const [world, a, b] = settled(2, { ...SMALL_PIECES, graceMs: 500 });
  a.enter('ann');
  world.pass(100);
  const lists = b.watch();
  world.pass(1000);
  a.leave('ann');
  world.pass(100);
  for (const user of longNames(3000)) a.enter(user, 'big');
  a.enter('ann');
  world.pass(5000);
  expect(lists.map(({ users }) => users)).toEqual([['ann']]);
});

test('a node that returns while its guests are being removed has them counted once', async () => {
  const [world, a, b] = settled(2, { ...SMALL_PIECES, heartbeatMs: 1000 });
  for (const room of [...names(3000), 'a']) a.enter(undefined, room);
  world.pass(2000);
  const lists = b.watch();
  a.isCut = true;
  while ((await b.presence.otherNodes()).length > 0) world.pass(TICK_MS);
  a.isCut = false;
  world.pass(10_000);
  expect([lists.map(({ guests }) => guests), placesOf(b)]).toEqual([[1], 3001]);
});

test('a node that closes while it sends its state sends nothing after its goodbye', async () => {
  const [world, a] = settled(2, SMALL_PIECES);
  for (const user of longNames(1000)) a.enter(user);
  world.pass(2000);
  const messages = loseMessage(world, a);
  await a.presence.close(new Promise(() => {}));
  a.presence.tick();
  expect(messages.at(-1).type).toBe('bye');
});

test('whatever changes or is lost during long work, all nodes come to the true lists', async () => {
  const users = [...longNames(300), undefined];
  const step = fc.record({
    act: fc.constantFrom('toggle', 'toggle', 'toggle', 'lose', 'cut', 'restart'),
    at: fc.nat(1),
    user: fc.constantFrom(users[0], users[150], users[299], undefined),
    room: fc.constantFrom('a', 'b'),
    ms: fc.constantFrom(0, 50, 50, 100, 500, 2600),
  });
  const property = fc.asyncProperty(fc.array(step, { maxLength: 40, size: 'max' }), async (steps) => {
    const [world, ...nodes] = settled(2, { ...SMALL_PIECES, graceMs: 500, heartbeatMs: 1000 });
    const present = [0, 1].map(() => ({ a: new Set(), b: new Set() }));
    const toggle = (at, user, room) => {
      if (present[at][room].delete(user)) nodes[at].leave(user, room);
      else if (present[at][room].add(user)) nodes[at].enter(user, room);
    };
    for (const user of users) toggle(0, user, 'a');
    for (const { act, at, user, room, ms } of steps) {
      if (act === 'toggle') toggle(at, user, room);
      if (act === 'lose') world.losses++;
      if (act === 'cut') nodes[at].isCut = !nodes[at].isCut;
      if (act === 'restart' && nodes[1].kill())
        [nodes[1], present[1]] = [world.add(), { a: new Set(), b: new Set() }];
      world.pass(ms);
    }
    world.losses = 0;
    for (const node of nodes) node.isCut = false;
    world.pass(8000);
    for (const room of ['a', 'b']) {
      const all = present.flatMap((rooms) => [...rooms[room]]);
      const named = all.flatMap((user) => user ?? []);
      const truth = list([...new Set(named)].sort(), all.length - named.length);
      for (const node of nodes) expect(await node.list(room)).toEqual(truth);
    }
  });
  await fc.assert(property, { seed: 1, numRuns: 30 });
});
