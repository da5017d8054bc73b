import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { get } from 'node:http';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test, vi } from 'vitest';
import { resolveOptions } from '../../config/load.js';
import { createLog } from '../../src/base/log.js';
import { buildServer } from '../../src/server/build.js';
import { requestFor } from '../support/raw.js';

const CHANNELS = 4000;

// There is room for four readings, and for about ten readers that owe a piece.
vi.mock('../../src/http/limits.js', async (original) => ({
  ...(await original()),
  MAX_TOTAL_REPORT_BYTES: 3_000_000,
  MAX_TOTAL_KEPT_CHANNELS: 16_000,
}));

const nameOf = (number) => `${number}.`.padEnd(250, 'x');

/** It listens on a Unix socket, where the kernel takes little of an answer that nobody reads. */
async function start(options = {}, channels = CHANNELS) {
  const folder = await mkdtemp(join(tmpdir(), 'fanwire-'));
  const socketPath = join(folder, 'socket');
  const given = { listen: `unix:${socketPath}`, publicStats: true, httpSecret: 's', ...options };
  const server = await buildServer(resolveOptions(given), createLog('silent'));
  await server.listen();
  await server.start();
  const names = Array.from({ length: channels }, (_, number) => nameOf(number));
  server.parts.hub.subscribers.add({ deliver() {}, abandon() {} }, names);

  /** The server's end of each connection that has sent a request, in order. */
  const sockets = new Set();
  const note = ({ socket }) => sockets.add(socket);
  subscribe('http.server.request.start', note);
  onTestFinished(async () => {
    unsubscribe('http.server.request.start', note);
    await server.close();
    await rm(folder, { recursive: true });
  });
  return {
    parts: server.parts,
    names,
    areCut: () => Array.from(sockets, (socket) => socket.destroyed),
    /** Resolves when the answer has begun. */
    async leaveUnread(request: string) {
      const socket = connect(socketPath).on('error', () => {});
      onTestFinished(() => void socket.destroy());
      socket.write(request);
      await once(socket, 'readable');
    },
    ask: async (path, method = 'GET') => (await once(get({ socketPath, path, method }), 'response'))[0],
  };
}

test.each([0, 1, 1000, 1001, 3000])('/stats lists %i channels as one JSON array', async (count) => {
  const { ask, names } = await start({}, count);
  const response = await ask('/stats');
  expect(await text(response)).toBe(JSON.stringify(names.map((name) => [name, 1])));
  expect(response.headers['content-type']).toBe('application/json; charset=utf-8');
  expect('content-length' in response.headers).toBe(count <= 1000);
  expect((await ask('/stats', 'HEAD')).statusCode).toBe(200);
});

test('slow readers keep four readings, and a newcomer gets its whole list', async () => {
  const { ask, leaveUnread, areCut } = await start({ stallTimeout: 600 });
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'], shouldAdvanceTime: true });
  onTestFinished(() => void vi.useRealTimers());
  for (let count = 0; count < 6; count++) {
    await leaveUnread(requestFor('/stats'));
    // The reading is then too old to be shared.
    vi.advanceTimersByTime(10_000);
  }
  expect(areCut()).toEqual([true, true, false, false, false, false]);
  expect(JSON.parse(await text(await ask('/stats')))).toHaveLength(CHANNELS);
});

test('slow readers that come close together share a reading, so none is cut', async () => {
  const { leaveUnread, areCut } = await start();
  for (let count = 0; count < 8; count++) await leaveUnread(requestFor('/stats'));
  expect(areCut()).toEqual(new Array(8).fill(false));
});

const PUSH_STREAM = { pushStream: true, pushStreamRoutes: [{ path: '/list', 'channels-statistics': true }] };

test.each([
  ['/stats', 1000, {}],
  ['/list?id=ALL', 1000, PUSH_STREAM],
  ['/list?id=ALL', CHANNELS, PUSH_STREAM],
])('unread answers to %s, of %i channels, have a total', async (path, channels, options) => {
  const { leaveUnread, areCut } = await start(options, channels);
  for (let count = 0; count < 14; count++) await leaveUnread(requestFor(path));
  await expect.poll(() => areCut()[0]).toBe(true);
  expect(areCut().slice(-5)).not.toContain(true);
});

test.each(['/stats', '/console/overview?key=s', '/presence/room?key=s'])(
  'a client that stops reading %s is cut',
  async (path) => {
    const { parts, leaveUnread, areCut } = await start({
      stallTimeout: 0.05,
      channelRules: [{ match: 'room', presence: true }],
    });
    for (let user = 0; user < 100; user++) parts.presence.count('room', nameOf(user), 1);
    await leaveUnread(requestFor(path).repeat(30));
    await expect.poll(areCut).toEqual([true]);
  },
);

test('a list that was read leaves no timeout on its connection', async () => {
  const { ask } = await start(PUSH_STREAM);
  const timeouts = [];
  const note = ({ socket }) => timeouts.push(socket.timeout ?? 0);
  subscribe('http.server.response.finish', note);
  onTestFinished(() => void unsubscribe('http.server.response.finish', note));
  await text(await ask('/list?id=ALL'));
  await expect.poll(() => timeouts).toHaveLength(1);
  expect(timeouts).toEqual([0]);
});
