import { setImmediate as turn } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { numbers } from '../../brokers/conformance/case.js';
import { controlMessage } from '../../src/hub/input/control.js';
import { LogNotes } from '../../src/hub/log/log-notes.js';
import { MAX_KEPT_BYTES, MAX_SCANS } from '../../src/hub/log/log-scans.js';
import { logNode, until } from './log-node.js';

const padded = (texts: string[], size: number) => texts.map((text) => text.padEnd(size));

describe.each([
  ['a cursor that the node recognises', undefined],
  ['a cursor from before all that it recognises', 16],
])('with %s', (_, maxPlaces) => {
  const start = async (options = {}) => {
    const node = await logNode(options, maxPlaces);
    return { ...node, cursor: node.hub.cursor };
  };

  test('the log gives what memory has lost, with the ids of live delivery', async () => {
    const node = await start();
    const live = node.connect(['a', 'b*']);
    for (const text of numbers(60)) {
      node.log.era += Number(text.endsWith('7'));
      node.publish(['a', 'b1', 'b2', 'c'][Number(text) % 4], [text], {
        event: text === '4' ? 'error' : 'note',
      });
    }
    const late = node.connect(['a', 'b*'], node.cursor);
    await until(late.isCaughtUp);
    const messages = ({ events }) => events.filter(({ event }) => event !== 'lastEventId');
    expect(messages(late)).toHaveLength(45);
    expect(messages(late)).toEqual(messages(live));
  });

  test('a gap and a dropped message are announced at their places, and not again after their ids', async () => {
    const node = await start({ maxMessageBytes: 10 });
    node.publish('a', ['1', 'far too large', '2']);
    node.log.listener.gap('lost');
    node.publish('a', ['3', ...numbers(30)]);
    const client = node.connect(['a', 'b'], node.cursor);
    await until(client.isCaughtUp);
    const all = ['1', '!a', '2', '!a,b', '3', ...numbers(30)];
    expect(client.data()).toEqual(all);
    for (const index of [1, 3]) {
      expect(await node.resume(['a', 'b'], client.events[index].id as string)).toEqual(all.slice(index + 1));
    }
  });

  test('a repeat stays dropped, also where its first try precedes the cursor', async () => {
    const node = await start();
    node.publish('a', ['x'], { idempotencyKey: 'key' });
    const { cursor } = node.hub;
    node.publish('a', ['x', 'y', 'y'], { idempotencyKey: 'key' });
    node.publish('a', numbers(30));
    expect(await node.resume(['a'], cursor)).toEqual(['y', ...numbers(30)]);
  });

  test('what precedes a deletion is not replayed, even from a page that was read before it', async () => {
    const node = await start();
    node.publish('a', numbers(30));
    const first = node.connect(['a'], node.cursor);
    await until(() => first.events.length > 0);
    void node.log.publish(controlMessage({ type: 'delete', channel: 'a' }));
    node.publish('a', ['x', 'y', 'z']);
    expect(await node.resume(['a'], node.cursor)).toEqual(['!a', 'x', 'y', 'z']);
  });

  test("each channel's rule bounds its replay", async () => {
    const channelRules = [
      { match: 'long', historyTtl: 1000 },
      { match: 'none', historySize: 0 },
    ];
    const node = await start({ historyTtl: 10, channelRules });
    for (const channel of ['short', 'long', 'none']) node.publish(channel, numbers(15));
    node.clock.time += 11_000;
    node.publish('short', ['x', 'y', 'z']);
    expect(await node.resume(['none'], node.cursor)).toEqual(['!none']);
    expect(node.log.reads).toBe(0);
    const all = ['!short', ...numbers(15), '!none', 'x', 'y', 'z'];
    expect(await node.resume(['short', 'long', 'none'], node.cursor)).toEqual(all);
  });

  test('a latest channel gives only its value', async () => {
    const node = await start({ channelRules: [{ match: 'price', latest: true }] });
    node.publish('price', ['old', 'newest']);
    node.publish('a', numbers(30));
    expect(await node.resume(['a', 'price'], node.cursor)).toEqual(['newest', ...numbers(30)]);
    expect(await node.resume(['*'], node.cursor)).toEqual(['newest', ...numbers(30)]);
  });

  test("a log that has lost the cursor's own entry, or has another there, is a gap", async () => {
    const node = await start();
    node.publish('a', numbers(30));
    node.log.entries[0].place.proof++;
    expect(await node.resume(['a'], node.cursor)).toEqual(['!a', '28', '29']);
    await until(() => node.scans.bytesHeld === 0);
    node.log.entries.shift();
    expect(await node.resume(['a'], node.cursor)).toEqual(['!a', '28', '29']);
  });

  test('a cursor of another era is a gap, though the entry there is equal', async () => {
    const node = await start();
    node.publish('a', numbers(30));
    const data = await node.resume(['a'], node.cursor.replace(/\.1$/, '.2'));
    expect(data[0]).toBe('!a');
    expect(data).not.toContain('0');
  });

  test('a stalled reader holds no scan and no page, and is told if the log is trimmed meanwhile', async () => {
    const node = await start();
    node.publish('a', padded(numbers(100), 20_000));
    const [patient, unlucky] = numbers(2).map(() => node.connect(['a'], node.cursor, { isStalled: true }));
    await until(() => node.log.reads > 0);
    await until(() => node.scans.running === 0 && node.scans.bytesHeld === 0);
    expect(node.log.reads).toBeLessThan(4);
    patient.readOn();
    await until(patient.isCaughtUp);
    expect(patient.data()).toEqual(numbers(100));

    await until(() => node.scans.bytesHeld === 0);
    node.log.entries.splice(0, 50);
    unlucky.readOn();
    await until(unlucky.isCaughtUp);
    const count = unlucky.data().indexOf('!a');
    expect(count).toBeGreaterThan(0);
    expect(unlucky.data()).toEqual([...numbers(count), '!a', '98', '99']);
  });

  test('a log that is made again during a replay is a gap, though its entries are equal', async () => {
    const node = await start();
    node.publish('a', padded(numbers(40), 20_000));
    const client = node.connect(['a'], node.cursor, { isStalled: true });
    await until(() => node.log.reads > 0);
    await until(() => node.scans.running === 0);
    Object.assign(node.log, { entries: [], next: 1 });
    node.log.listener.gap('made again');
    void node.log.publish();
    node.publish('a', padded(numbers(40), 20_000));
    client.readOn();
    await until(client.isCaughtUp);
    const count = client.data().indexOf('!a');
    expect(count).toBeLessThan(30);
    expect(client.data().slice(0, count + 1)).toEqual([...numbers(count), '!a']);
  });
});

test('an entry that was taken out of the middle of the log is a gap at its place', async () => {
  const node = await logNode();
  const { cursor } = node.hub;
  node.publish('a', numbers(8));
  node.log.entries.splice(3, 1);
  expect(await node.resume(['a'], cursor)).toEqual(['0', '1', '!a', '3', '4', '5', '6', '7']);
});

test('messages that are each larger than a page are replayed with no gap', async () => {
  const node = await logNode({ maxMessageBytes: 2 ** 22, historySize: 1 });
  const { cursor } = node.hub;
  node.publish('a', padded(numbers(3), 2 ** 21));
  expect(await node.resume(['a'], cursor)).toEqual(numbers(3));
});

test('a page that is on its way when the log is made again is given to nobody', async () => {
  const node = await logNode({}, 16);
  const { log, hub } = node;
  const firstCursor = hub.cursor;
  node.publish('a', Array(30).fill('old'));
  const readLog = log.readLog.bind(log);
  let arrive: () => void;
  log.readLog = async (from, listener) => {
    log.readLog = readLog;
    await readLog(from, listener);
    await new Promise<void>((resolve) => {
      arrive = resolve;
    });
  };
  const early = node.connect(['a'], firstCursor);
  await until(() => arrive !== undefined);

  Object.assign(log, { entries: [], next: 1 });
  log.listener.gap('made again');
  void log.publish();
  const { cursor } = hub;
  node.publish('a', numbers(30));
  const late = node.connect(['a'], cursor);
  for (const _ of numbers(20)) await turn();
  arrive();
  await until(() => early.isCaughtUp() && late.isCaughtUp());
  expect([...early.data(), ...late.data()]).not.toContain('old');
  expect(late.data().at(-1)).toBe('29');
});

test('a slow reader whose replay from memory is evicted goes on from the log', async () => {
  const node = await logNode({ historySize: 20 });
  const { cursor } = node.hub;
  const texts = padded(numbers(60), 20_000);
  node.publish('a', texts.slice(0, 20));
  const client = node.connect(['a'], cursor, { isStalled: true });
  await until(() => node.counters.replayedMessages > 0);
  expect(node.log.reads).toBe(0);
  node.publish('a', texts.slice(20));
  client.readOn();
  await until(client.isCaughtUp);
  expect(client.data()).toEqual(numbers(60));
});

test('a trim during a replay is announced, though what had expired was announced before it', async () => {
  const node = await logNode({ historyTtl: 10 });
  const { cursor } = node.hub;
  node.publish('a', ['expired']);
  node.clock.time += 11_000;
  node.publish('a', padded(numbers(100), 20_000));
  const client = node.connect(['a'], cursor, { isStalled: true });
  await until(() => node.log.reads > 0);
  await until(() => node.scans.running === 0 && node.scans.bytesHeld === 0);
  node.log.entries.splice(0, 50);
  client.readOn();
  await until(client.isCaughtUp);
  const count = client.data().length - 4;
  expect(count).toBeGreaterThan(0);
  expect(client.data()).toEqual(['!a', ...numbers(count), '!a', '98', '99']);
});

test.each([
  ['may be lost in an outage', ({ log }) => log.listener.gap('lost')],
  ['expires unsent', ({ publish }) => publish('price', ['expired'])],
])('a latest channel that is gained during a replay is a gap if its value %s', async (_, lose) => {
  const node = await logNode({ channelRules: [{ match: 'price', latest: true, historyTtl: 10 }] });
  const { cursor } = node.hub;
  node.publish('a', padded(numbers(30), 20_000));
  const client = node.connect(['a'], cursor, { isStalled: true });
  await until(() => node.counters.replayedMessages > 0);
  await client.connection.subscription.change(['a', 'price']);
  lose(node);
  node.publish('a', ['end']);
  node.clock.time += 11_000;
  node.hub.store.history.sweep();
  client.readOn();
  await until(client.isCaughtUp);
  expect(client.data()).toContain('!price');
});

test('an outage is waited out with keep-alives, and a poll gets its cursor back', async () => {
  const node = await logNode();
  const { cursor } = node.hub;
  node.publish('a', numbers(30));
  node.log.listener.down(new Error('cut'));
  const [stream, poll] = [node.connect(['a'], cursor), node.connect(['a'], cursor, { isPoll: true })];
  const joining = node.connect(['a'], cursor, { isPoll: true, reach: node.hub.cursor });
  for (const _ of numbers(200)) await turn();
  for (const { connection } of [stream, poll, joining]) connection.keepAlive();
  await until(() => poll.hasEnded && joining.hasEnded && stream.text.includes(': ping'));
  // It would take a cursor for the end of its replay.
  expect(joining.events).toEqual([]);
  expect(poll.events).toEqual([{ event: 'lastEventId', id: cursor, data: '' }]);
  expect([stream.events, node.log.reads]).toEqual([[], 0]);
  node.log.listener.up();
  await until(stream.isCaughtUp);
  expect(stream.data()).toEqual(numbers(30));
});

test('a log that cannot be read while the broker is up is tried a few times, and then is a gap', async () => {
  const node = await logNode();
  const { cursor } = node.hub;
  node.publish('a', numbers(30));
  node.log.isUnreadable = true;
  expect(await node.resume(['a'], cursor)).toEqual(['!a', '28', '29']);
  expect(node.log.reads).toBe(4);
});

describe('cost', () => {
  test('5,000 clients share a few passes, memory stays bounded, and live messages do not wait', async () => {
    const node = await logNode({ historySize: 1 });
    node.log.pageEntries = 500;
    const cursors = numbers(5000).map((user) => {
      node.publish(`user${user}`, ['seen']);
      return node.hub.cursor;
    });
    for (const round of numbers(3)) {
      for (const user of numbers(5000)) node.publish(`user${user}`, [round.padEnd(1000)]);
    }
    const pages = node.log.entries.length / node.log.pageEntries;
    const live = node.connect(['ticks']);
    // They come in no order.
    const users = numbers(5000).map((index) => (Number(index) * 1237) % 5000);
    const crowd = users.map((user) => node.connect([`user${user}`], cursors[user]));
    await until(() => node.log.reads > 0);

    const most = { scans: 0, bytes: 0, replayed: 0 };
    for (let ticks = 1; !crowd.every(({ isCaughtUp }) => isCaughtUp()); ticks++) {
      const before = node.counters.replayedMessages;
      node.publish('ticks', ['tick']);
      await until(() => live.data().length === ticks);
      most.scans = Math.max(most.scans, node.scans.running);
      most.bytes = Math.max(most.bytes, node.scans.bytesHeld);
      most.replayed = Math.max(most.replayed, node.counters.replayedMessages - before);
    }
    expect(new Set(crowd.map((client) => client.data().join()))).toEqual(new Set(['0,1,2']));
    expect(node.log.reads).toBeLessThan(4 * pages);
    expect(most.scans).toBeLessThanOrEqual(MAX_SCANS);
    expect(most.bytes).toBeLessThan(MAX_KEPT_BYTES + MAX_SCANS * 2 ** 20);
    expect(most.replayed).toBeLessThan(5000);
    await until(() => node.scans.bytesHeld === 0);
  });

  test('forged cursors cost no read, or a few passes for all of them together', async () => {
    const node = await logNode({}, 1024);
    node.log.pageEntries = 200;
    node.publish('a', numbers(3000));
    const forge = async (majors: number[]) => {
      const crowd = majors.map((major) => node.connect(['a'], `${major.toString(36)}.0.forged.0`));
      await until(() => crowd.every(({ isCaughtUp }) => isCaughtUp()));
      expect(new Set(crowd.map((client) => client.data()[0]))).toEqual(new Set(['!a']));
    };
    await forge([0, 2500, 2501, 1e9]);
    expect(node.log.reads).toBe(0);
    await forge(numbers(1900).map((index) => 1 + ((Number(index) * 701) % 1900)));
    expect(node.log.reads).toBeLessThan(30);
  });
});

describe('full notes', () => {
  const at = (major: number) => ({ major, minor: 0, proof: 0 });
  const notesOf = () => {
    const notes = new LogNotes({ now: () => 0 }, undefined, {
      repeats: 8,
      gaps: 8,
      deletions: 8,
      milestones: 8,
    });
    notes.note({ type: 'skipped', malformed: false, place: at(0) });
    return notes;
  };

  test.each(['gap', 'deletion'])('allow no replay across a %s that they have forgotten', (kind) => {
    const notes = notesOf();
    for (let major = 1; major <= 9; major++) {
      expect(notes.reaches(at(0))).toBe(true);
      if (kind === 'gap') notes.note({ type: 'gap', time: 0 });
      notes.note({ type: 'skipped', malformed: false, place: at(major) });
      if (kind === 'deletion') notes.noteDeletion(`channel${major}`);
    }
    expect([notes.reaches(at(0)), notes.reaches(at(1))]).toEqual([false, true]);
  });

  test('let the oldest repeats through, and never take an entry for younger or for another era', () => {
    const notes = notesOf();
    const majors = numbers(100).map((text) => Number(text) + 1);
    for (const major of majors)
      notes.note({ type: 'repeat', place: { ...at(major), era: major, time: major } });
    expect([notes.isRepeat(at(1)), notes.isRepeat(at(100))]).toEqual([false, true]);
    expect(notes.save().milestones.times.length).toBeLessThan(8);
    for (const major of majors) {
      const { era, time } = notes.milestoneOf(at(major));
      expect([0, major]).toContain(era);
      expect(time).toBeLessThanOrEqual(major);
    }
    expect(notes.milestoneOf(at(100))).toEqual({ era: 100, time: 100 });
  });
});
