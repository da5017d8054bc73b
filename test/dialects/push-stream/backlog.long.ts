import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, onTestFinished, test, vi } from 'vitest';
import { ChannelHistory } from '../../../src/hub/history/channel-history.js';
import { heapBytes } from '../../support/memory.js';
import { requestFor } from '../../support/raw.js';
import { countTurns, mostInOneTurn } from '../../support/turns.js';
import { resuming } from '../push-client.js';
import { pushStream, reads } from './server.js';

const CHANNELS = Array.from({ length: 100 }, (_, index) => `c${index}`);
const EVERYTHING = CHANNELS.map((channel) => `${channel}.b1000`).join('/');

/** 100,000 stored messages, numbered in the order of publishing. */
async function filled(messageTemplate: string) {
  const client = await pushStream({ messageTemplate });
  for (let number = 0; number < 100_000; number++)
    await client.server.publish(`c${number % CHANNELS.length}`, String(number));
  return client;
}

/** Notes the turn of each look at an entry of history, and runs `onLook`. */
function watchLooks(onLook = (_count: number): void => {}): number[] {
  const [turn, turns, { at }] = [countTurns(), [] as number[], ChannelHistory.prototype];
  // A spy would keep every call.
  ChannelHistory.prototype.at = function (index) {
    onLook(turns.push(turn()));
    return at.call(this, index);
  };
  onTestFinished(() => {
    ChannelHistory.prototype.at = at;
  });
  return turns;
}

test('a stalled stream keeps no list of the stored messages that it asked for', async () => {
  const { server } = await filled(`~text~${' '.repeat(200)}`);
  const before = heapBytes();
  for (let count = 0; count < 10; count++) {
    const socket = connect(server.port, '127.0.0.1');
    onTestFinished(() => void socket.destroy());
    socket.write(requestFor(`/sub/${EVERYTHING}`));
    await once(socket, 'readable');
  }
  expect(heapBytes() - before).toBeLessThan(15_000_000);
});

test.each([
  ['by count', `/poll/${EVERYTHING}`, {}, 200],
  ['by an unknown event id', `/poll/${CHANNELS.join('/')}`, { 'Last-Event-Id': 'unknown' }, 304],
])(
  'a poll that asks for all of history %s looks at a part in each turn',
  async (_, path, headers, status) => {
    const client = await filled('~text~,');
    const turns = watchLooks();
    expect((await client.get(path, headers)).status).toBe(status);
    expect(mostInOneTurn(turns)).toBeLessThan(50_000);
  },
);

test('a poll gets the oldest messages of all channels, and the next poll goes on from them', async () => {
  const client = await filled('~text~,');
  const first = await client.get(`/poll/${EVERYTHING}`);
  const second = await client.get(`/poll/${CHANNELS.join('/')}`, resuming(first));
  const numbers = (first.body + second.body).split(',').slice(0, -1).map(Number);
  expect(numbers.sort((a, b) => a - b)).toEqual(Array.from({ length: 10_000 }, (_, number) => number));
});

test('what is published while the channels are searched is not skipped', async () => {
  const client = await filled('~text~,');
  const publish = vi.fn(() =>
    Promise.all(['late', 'early'].map((name) => client.server.publish(name, name))),
  );
  watchLooks((count) => count === 50_000 && setImmediate(publish));
  const reply = await client.get(`/poll/early/${CHANNELS.join('/')}/late`, { 'Last-Event-Id': 'unknown' });
  expect([publish.mock.calls.length, reply.body]).toEqual([1, 'early,late,']);
});

test('a stream passes over more unstored messages than one step holds', async () => {
  const client = await pushStream();
  await client.publish('a', 'first');
  for (let count = 0; count < 600; count++) await client.post('/unstored?id=a', 'x');
  await client.publish('a', 'last');
  await reads(await client.open('/sub/a.b2'), 'firstlast');
});
