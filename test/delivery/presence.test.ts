import { once } from 'node:events';
import Koa from 'koa';
import { expect, onTestFinished, test } from 'vitest';
import { HttpBroker } from '../../brokers/http.js';
import { PresenceSubscribers } from '../../src/delivery/admission/presence-subscribers.js';
import { ChannelRules } from '../../src/hub/channel-rules.js';
import { createFanwire, Refusal } from '../../src/index.js';
import { serve } from '../support/fanwire.js';
import { list, listAt, listsOf, ROOM_RULES, sees } from '../support/presence.js';
import { listen } from '../support/stream.js';

/** A token is the user's name, and then the channels that it grants. */
function byToken({ token }) {
  if (token === 'outage') throw new Error('the database is down');
  if (token === 'stale') throw new Refusal(401, 'the token has expired');
  const [user, ...channels] = token?.split(' ') ?? [];
  return token ? { user, channels } : undefined;
}

async function start(options = {}, authorizer = byToken) {
  const app = (app) => app.authorize(authorizer);
  const server = await serve({ channelRules: ROOM_RULES, httpSecret: 'secret', app, ...options });
  const open = (channels, token, rest = '') =>
    listen(
      `${server.url}/sse?${new URLSearchParams({ channels, ...(token && { access_token: token }) })}${rest}`,
    );
  return { ...server, open };
}

test('a stream opens with the list, with no id, and gets one more for a burst of changes', async () => {
  const server = await start({ presenceGrace: 0 });
  const watcher = await server.open('presence:room.1', 'w *');
  await watcher.caughtUp();
  expect(watcher.events.map(({ event, id }) => [event, id === undefined])).toEqual([
    [undefined, true],
    ['lastEventId', false],
  ]);
  const users = ['zoë', '"7"', '10', '10'].map((user) => server.open('room.1,room.2', `${user} room.*`));
  const [zoe, , ten] = await Promise.all(users);
  await sees(watcher, list(['"7"', '10', 'zoë']));
  expect(listsOf(watcher).length).toBeLessThanOrEqual(3);
  zoe.close();
  ten.close();
  await sees(watcher, list(['"7"', '10']));
  expect(await listAt(server, 'room.2')).toEqual(list(['"7"', '10']));

  const resumed = await server.open('presence:room.1', 'w *', '&lastEventId=elsewhere-1&format=json');
  await resumed.caughtUp();
  expect(resumed.data().map((data) => JSON.parse(data).channel)).toEqual(['presence:room.1']);
});

test('a user stays for the grace period, and a guest does not', async () => {
  const server = await start({ publicChannels: ['*'] });
  const streams = await Promise.all(
    ['ann', undefined, 'stale', 'x'.repeat(256)].map((t) => server.open('room.1', t)),
  );
  expect(await listAt(server, 'room.1')).toEqual(list(['ann'], 3));
  for (const stream of streams) stream.close();
  await expect.poll(() => listAt(server, 'room.1')).toEqual(list(['ann']));
  const duringOutage = await server.open('room.1', 'outage');
  await duringOutage.ended();
  expect(duringOutage.text).toContain('access cannot be checked');
});

test('at a shutdown, only users in a room are told to return within the grace period', async () => {
  const server = await start({ retry: 10_000 });
  const streams = await Promise.all([server.open('room.1', 'a *'), server.open('news', 'a *')]);
  await server.close();
  await Promise.all(streams.map((stream) => stream.ended()));
  expect(streams[0].retries.at(-1)).toBeLessThanOrEqual(7500);
  expect(streams[1].retries.at(-1)).toBeGreaterThanOrEqual(20_000);
});

test('hearing a list takes both rights, and the authorizer is asked for both', async () => {
  const asked = [];
  const server = await start({ publicChannels: ['presence:room.open'] }, (request) => {
    asked.push(request.channels);
    return byToken(request);
  });
  const statusOf = async (channels, token) => (await server.open(channels, token)).status;
  expect(await statusOf('presence:room.1', 'a presence:room.1 room.1')).toBe(200);
  expect(asked).toEqual([['presence:room.1', 'room.1']]);
  expect(await statusOf('presence:room.1', 'a room.1')).toBe(403);
  expect(await statusOf('presence:room.1', 'a presence:room.1')).toBe(403);
  expect(await statusOf('presence:room.open')).toBe(401);
  const unnamed = await server.open('', 'a presence:room.1 presence:room.2 room.2');
  await unnamed.caughtUp();
  expect(listsOf(unnamed)).toEqual([list(['a'])]);
});

test('a grant that changes moves the user, and starts and stops lists', async () => {
  let change = (_channels) => {};
  const watch = (changed) => {
    change = changed;
    return () => {};
  };
  const server = await start({ presenceGrace: 0 }, () => ({ user: 'a', channels: ['room.1'], watch }));
  const stream = await server.open('');
  change(['room.2', 'presence:room.2']);
  await sees(stream, list(['a']));
  expect(await listAt(server, 'room.1')).toEqual(list([]));
  change(['presence:room.2']);
  await stream.ended();
  expect(await listAt(server, 'room.2')).toEqual(list([]));
});

test('a list that was asked for by name stops when the right to its room is taken away', async () => {
  let change = (_channels) => {};
  const watch = (changed) => {
    change = changed;
    return () => {};
  };
  const server = await start({}, () => ({ channels: ['room.1', 'presence:room.1'], watch }));
  const stream = await server.open('presence:room.1');
  await sees(stream, list([]));
  change(['presence:room.1']);
  await stream.ended();
});

test("a wildcard is in no room and hears no list, and nor is the console's tail in one", async () => {
  const server = await start();
  const wide = await server.open('*,room.*,presence:*', 'w *');
  const tail = await listen(`${server.url}/console/tail?channels=room.1,presence:room.1&key=secret`);
  await server.open('room.1', 'a room.1');
  await sees(tail, list(['a']));
  await server.publish('presence:other', 'an ordinary channel');
  expect(await wide.take(1)).toEqual(['an ordinary channel']);
});

test('nobody can publish to a list', async () => {
  const broker = new HttpBroker();
  const dialects = { pushStream: true, preset: 'push-stream' };
  const app = (app) => app.useBroker(broker);
  const server = await serve({ channelRules: ROOM_RULES, wildcards: true, app, ...dialects });
  const stream = await listen(`${server.url}/sse?channels=*,presence:room.1`);
  for (const path of ['publish/presence:room.1', 'pub?id=presence:room.1']) {
    const response = await fetch(`${server.url}/${path}`, { method: 'POST', body: 'forged' });
    expect([path, response.status]).toEqual([path, 400]);
  }
  await expect(server.publish('presence:room.1', 'forged')).rejects.toThrow('is a presence list');
  await broker.publish({ channel: 'presence:room.1', payload: Buffer.from('forged') });
  await server.publish('a', 'end');
  expect(await stream.take(2)).toEqual([JSON.stringify(list([])), 'end']);
  expect((await listen(`${server.url}/sub/presence:room.1`)).status).toBe(400);
});

test('a long poll gets the list each time, and is not answered at once for it', async () => {
  const server = await start();
  const poll = async (rest) => {
    const stream = await server.open('presence:room.1', 'w *', `&polling=1${rest}`);
    await stream.ended();
    return stream;
  };
  const first = await poll('');
  expect(listsOf(first)).toEqual([list([])]);
  const began = performance.now();
  expect(listsOf(await poll(`&lastEventId=${first.cursor}`))).toEqual([list([])]);
  expect(performance.now() - began).toBeGreaterThan(900);
});

test('a reader that is behind skips to the newest list', async () => {
  const listeners = [];
  const source = { watch: (_room, listener) => void listeners.push(listener), unwatch() {} };
  const subscribers = new PresenceSubscribers(new ChannelRules({ channelRules: ROOM_RULES }), source);
  const reader = { isBehind: true, lists: [] };
  const offerList = ({ bytes }) => !reader.isBehind && reader.lists.push(bytes) > 0;
  subscribers.setLists({ owner: { offerList } }, ['presence:room.1']);
  for (const json of ['1', '2', '3']) listeners[0]({ json, ageMs: 0 });
  reader.isBehind = false;
  await expect.poll(() => reader.lists).toEqual(['3']);
});

test('GET /presence is for operators, and says what is wrong', async () => {
  const { url } = await start();
  const answers = ['room.1', 'news?key=secret', 'room.*?key=secret', 'room.%C3%A9/x?key=secret'].map(
    async (rest) => (await fetch(`${url}/presence/${rest}`)).status,
  );
  expect(await Promise.all(answers)).toEqual([401, 404, 400, 200]);
});

test("mounted, it leaves the host's /presence routes alone", async () => {
  const fanwire = await createFanwire({ channelRules: ROOM_RULES, logLevel: 'silent' });
  const app = new Koa().use(fanwire.middleware()).use((ctx) => {
    ctx.body = 'host';
  });
  const host = app.listen(0, '127.0.0.1');
  onTestFinished(() => fanwire.close().then(() => host.close().closeAllConnections()));
  await once(host, 'listening');
  const text = async (name, method) =>
    (await fetch(`http://127.0.0.1:${host.address().port}/presence/${name}`, { method })).text();
  expect(await text('room.1')).toBe(JSON.stringify(list([])));
  expect([await text('settings'), await text('room.1', 'POST'), await text('%ff')]).toEqual([
    'host',
    'host',
    'host',
  ]);
});

test('a broker that cannot share presence is named at the start', async () => {
  const app = (app) => app.useBroker(Object.assign(new HttpBroker(), { kind: 'pubsub' }));
  await expect(serve({ channelRules: ROOM_RULES, app })).rejects.toThrow('no sideLink method');
});
