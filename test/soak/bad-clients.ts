import assert from 'node:assert/strict';
import { once } from 'node:events';
import { type ClientHttp2Session, constants } from 'node:http2';
import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { http2Chunk, http2Head, http2Opening } from '../support/http2-frames.js';
import { type Crowd, hasRead, requestFor } from './crowd.js';
import type { Size } from './sizes.js';
import { LINGER_SECONDS, SECRET, type Target } from './target.js';
import { many, until } from './wait.js';

export interface Scene {
  target: Target;
  size: Size;
  /** Its connections are closed when the scene is over. */
  crowd: Crowd;
  /** A cursor from before the first message. */
  firstCursor: string;
  /** How many of a crowd come at this size. */
  scaled(count: number): number;
  /** Waits until the node has only its ordinary subscribers, and fails with this problem if it keeps others. */
  onlyOrdinary(problem: string): Promise<void>;
}

/** Nearly the longest head that the node takes. */
const PADDING = 'x'.repeat(780_000);
const PIECE = 'x'.repeat(100_000);
const LIVE = 'lastEventId';
const UPGRADE = ['Connection: Upgrade', 'Upgrade: websocket', 'Sec-WebSocket-Version: 13']
  .concat(`Sec-WebSocket-Key: ${Buffer.alloc(16).toString('base64')}`, '')
  .join('\r\n');

const subscription = (channels: string) => requestFor(`/sse?channels=${channels}`);
const numbers = (count: number) => Array.from({ length: count }, (_, index) => index);

async function openStream(session: ClientHttp2Session, channels: string) {
  const stream = session.request({ ':path': `/sse?channels=${channels}` }).on('error', () => {});
  await once(stream, 'response');
  return stream;
}

async function queryTimesRecords({ target, scaled }: Scene) {
  const body = JSON.stringify(numbers(10_000).map(() => ({})));
  await many(scaled(40), 4, async (index) => {
    const headers = index % 2 ? { Authorization: `Bearer ${SECRET}` } : undefined;
    const url = `${target.url}/publish?${numbers(10_000).join('&')}`;
    const response = await fetch(url, { method: 'POST', headers, body });
    assert.match(`${response.status} ${await response.text()}`, /^4/);
  });
}

async function wildcardResumes({ crowd, size, firstCursor, scaled }: Scene) {
  await many(scaled(1000), 100, async (index) => {
    const query = `channels=user.${size.channels - 1 - index}.*&lastEventId=${firstCursor}`;
    const { messages, gaps } = await crowd.replay(query);
    assert.deepEqual({ messages, gaps }, { messages: 1, gaps: 0 });
  });
  const everything = `channels=user.*,user.1*,user.11*&lastEventId=${firstCursor}`;
  const session = await crowd.http2();
  await many(scaled(200), 50, () => openStream(session, `user.*&lastEventId=${firstCursor}`));
  assert.ok((await crowd.replay(everything)).messages >= size.channels);
}

async function hugeFreshLists({ crowd, firstCursor, scaled }: Scene) {
  const channels = numbers(500).map((index) => `user.${index}.outbox`);
  const query = `channels=${channels}&fresh=${numbers(100_000)}&lastEventId=${firstCursor}`;
  await many(scaled(40), 4, () => crowd.replay(query));
}

async function paddedNames({ crowd, scaled }: Scene) {
  await many(scaled(700), 1, async (index) => {
    const { status } = await crowd.replay(`channels=a.name.of.its.own.${index}&padding=${PADDING}`);
    assert.equal(status, 200);
  });
}

async function wildcardsLeaving({ target, crowd, scaled, onlyOrdinary }: Scene) {
  const count = scaled(5000);
  await many(count, 200, (index) => crowd.ask(subscription(`tenant.${index}.*`), LIVE));
  await target.publish(count, (index) => ({ channel: `tenant.${index}.a`, message: 'hello' }));
  crowd.leave();
  await onlyOrdinary('wildcard clients that left are still counted');
  // Nothing outside the node shows the end of a linger, which it looks for once a second.
  await sleep((LINGER_SECONDS + 1.2) * 1000);
}

async function mixedBatch({ target, crowd, scaled }: Scene) {
  const count = scaled(1000);
  const sockets = await many(count, 200, (index) => crowd.ask(subscription(`all,one.${index}`), LIVE));
  const published = target.publish(10_000, (index) => ({
    channel: index < count ? `one.${index}` : 'all',
    message: index === 9999 ? 'the end' : 'hello',
  }));
  await Promise.all([published, ...sockets.map((socket) => hasRead(socket, 'the end'))]);
}

async function longBroadcast({ target, crowd, scaled }: Scene) {
  const sockets = await many(scaled(5000), 200, () => crowd.ask(subscription('everyone'), LIVE));
  const published = target.publish(5000, (index) => ({
    channel: 'everyone',
    message: index === 4999 ? 'the end' : 'hello',
  }));
  await Promise.all([published, ...sockets.map((socket) => hasRead(socket, 'the end'))]);
}

async function http2Resets({ crowd, scaled, onlyOrdinary }: Scene) {
  await many(scaled(10), 2, async () => {
    const session = await crowd.http2();
    await many(500, 50, async () => (await openStream(session, 'reset')).close(constants.NGHTTP2_NO_ERROR));
  });
  await onlyOrdinary('streams that were reset are still subscribers');
}

async function idleConnections({ target, crowd, scaled }: Scene) {
  const kinds = [
    () => crowd.send(''),
    () => crowd.ask(requestFor('/ready'), '"ok"'),
    () => crowd.send('', target.tlsPort),
    () => crowd.tls(),
    () => crowd.http2(),
    () => crowd.ask(requestFor('/ws/idle', 'GET', UPGRADE), ' 101 '),
  ];
  for (const open of kinds) await many<unknown>(scaled(500), 20, open);
}

/** They connect at their ease, and then all subscribe in the same moment. In the end all are reset together. */
async function inStep({ crowd, scaled, onlyOrdinary }: Scene) {
  const sockets = await many(scaled(5000), 50, () => crowd.ask(requestFor('/ready'), '"ok"'));
  const live = sockets.map((socket) => hasRead(socket, LIVE));
  for (const socket of sockets) socket.write(subscription('step'));
  await Promise.all(live);
  for (const socket of sockets) socket.resetAndDestroy();
  await onlyOrdinary('subscribers that were reset are still counted');
}

async function http2InStep({ crowd, scaled }: Scene) {
  const sessions = await many(scaled(5), 1, () => crowd.http2());
  await Promise.all(sessions.flatMap((session) => numbers(1000).map(() => openStream(session, 'step'))));
}

/** A connection for each kind. HTTP/2 sends a header that is repeated as one byte. */
async function http2OtherRequests({ crowd, scaled }: Scene) {
  const padding = numbers(3).map(() => 'x'.repeat(2000));
  const kinds = [
    { ':path': '/health' },
    { ':method': 'POST', ':path': '/publish?channel=a&message=refused' },
    { ':path': `/sse?channels=${numbers(100)}`, padding },
  ];
  for (const headers of kinds) {
    const session = await crowd.http2();
    const ask = () =>
      once(
        session
          .request(headers)
          .on('error', () => {})
          .end(),
        'response',
      );
    await Promise.all(numbers(scaled(1000)).map(ask));
  }
}

/** Each is served, and stays. Without a total, any one kind would take about 700 MB. */
async function keptRequests({ crowd, scaled }: Scene) {
  const withBody = requestFor('/sse?channels=kept', 'GET', 'Transfer-Encoding: chunked\r\n');
  const kinds = [
    requestFor(`/ready?padding=${PADDING}`),
    subscription(`kept&polling&padding=${PADDING}`),
    requestFor(`/ws/kept?padding=${PADDING}`, 'GET', UPGRADE),
    `${withBody}0\r\npadding: ${PADDING}\r\n\r\n`,
    withBody + '1\r\nx\r\n'.repeat(3000),
  ];
  for (const request of kinds) await many(scaled(1000), 1, () => crowd.ask(request, 'HTTP/1.1'));
  const chunks = (stream: number) => Array(3000).fill(http2Chunk(stream, 'x'));
  await many(scaled(100), 1, async () => {
    const socket = await crowd.tls('h2');
    socket.write(http2Opening());
    for (const stream of numbers(10).map((index) => 2 * index + 1))
      socket.write(Buffer.concat([http2Head(stream, 'GET', '/sse?channels=kept'), ...chunks(stream)]));
    await hasRead(socket, LIVE);
  });
}

/** Each asks for a new channel, which Redis does not confirm until its pause is over. */
async function leavingHungBroker({ target, crowd, scaled }: Scene) {
  const redis = new Redis(target.redisUrl, { protocol: 2 });
  const pauseMs = Math.max(scaled(8000), 2000);
  await redis.call('CLIENT', 'PAUSE', pauseMs).finally(() => redis.disconnect());
  const end = performance.now() + pauseMs;
  await many(scaled(1000), 4, async (index) => {
    if (performance.now() > end) return;
    const socket = await crowd.send(subscription(`left.${index}&padding=${PADDING}`));
    if (!socket.destroyed) await new Promise((resolve) => socket.end().resume().on('close', resolve));
  });
}

/** As many as the total for unfinished heads takes. Each head is costly, and lacks only its last line. */
async function endingHeads({ crowd, scaled }: Scene) {
  const fields = numbers(9990).map((index) => `${'%41'.repeat(24)}${index}`);
  const head = subscription(`step&${fields.join('&')}`).slice(0, -2);
  const sockets = await many(scaled(36), 1, async () => {
    const socket = await crowd.ask(requestFor('/ready'), '"ok"');
    await new Promise((resolve) => socket.write(head, resolve));
    return socket;
  });
  const live = sockets.map((socket) => hasRead(socket, LIVE));
  for (const socket of sockets) socket.write('\r\n');
  await Promise.all(live);
}

/** Each begins a head in the same moment, so their time runs out together. */
async function timingOut({ crowd, scaled }: Scene) {
  const sockets = await many(scaled(5000), 50, () => crowd.ask(requestFor('/ready'), '"ok"'));
  const answers = sockets.map((socket) => hasRead(socket, ' 408 '));
  for (const socket of sockets) socket.write('GET /sse');
  await Promise.all(answers);
}

/** Also at the short size, this sends several times what the node may hold. */
async function leaveUnfinished({ crowd, scaled }: Scene, start: string) {
  const bytes = Buffer.from(start + PADDING);
  const sockets = await many(Math.max(scaled(1000), 400), 10, async () => {
    // The answer shows that the node has the connection, so that the rest does not just wait in the kernel.
    const socket = await crowd.ask(requestFor('/ready'), '"ok"');
    await new Promise((resolve) => socket.write(bytes, resolve));
    return socket;
  });
  const open = () => sockets.filter((socket) => !socket.destroyed);
  await until('unfinished requests were not closed', () => open().length < 200);
}

function unfinishedHeads(scene: Scene) {
  return leaveUnfinished(scene, 'GET /sse?channels=a&padding=');
}

function unfinishedBodies(scene: Scene) {
  const headers = 'Content-Type: application/json\r\nContent-Length: 1000000\r\n';
  return leaveUnfinished(scene, `${requestFor('/publish', 'POST', headers)}{"message":"`);
}

/** Groups of five readers are each sent 3.6 MB of their own, which together is more than the node may hold. */
async function stallReaders({ target, crowd, scaled }: Scene) {
  const groups = scaled(100);
  await many(groups, 10, async (group) => {
    (await crowd.ask(subscription(`filler,stalled.${group}`), LIVE)).pause();
    const session = await crowd.http2();
    await many(4, 4, () => openStream(session, `stalled.${group}`));
  });
  // The kernel takes up to 4 MiB for a socket before the node holds anything.
  await target.publish(40, () => ({ channel: 'filler', message: PIECE }));
  await target.publish(groups * 36, (index) => ({ channel: `stalled.${index % groups}`, message: PIECE }));
}

async function stalledReaders(scene: Scene) {
  await stallReaders(scene);
  await scene.onlyOrdinary('stalled readers were not cut');
}

async function longBacktrack({ target, crowd, scaled }: Scene) {
  const [rooms, last] = [numbers(500).map((index) => `room.${index}`), scaled(1000) / 2];
  await target.publish(500 * last, (index) => ({ channel: rooms[index % 500], message: 'hello' }));
  const { messages } = await crowd.replay(`channels=${rooms}&last=1000`);
  assert.ok(messages > 100 * last, `last=1000 gave only ${messages} messages`);
}

async function oldChannels({ target, crowd, size }: Scene) {
  const message = 'x'.repeat(size.historyBytes / size.channels);
  const fill = (from: number, count: number) =>
    target.publish(count, (index) => ({ channel: `old.${from + index}`, message }));
  await fill(0, size.channels);
  const { cursor } = await crowd.replay('channels=recent');
  await target.publish(3, () => ({ channel: 'recent', message }));
  await fill(size.channels, size.channels / 100);
  const last = `channels=old.${size.channels * 1.01 - 1}&last=1`;
  await until('the last old channel has no history', async () => (await crowd.replay(last)).messages === 1);
  const { messages, gaps } = await crowd.replay(`channels=recent&lastEventId=${cursor}`);
  assert.deepEqual({ messages, gaps }, { messages: 3, gaps: 0 });
}

async function allHoldersAtOnce(scene: Scene) {
  await Promise.all(
    [stallReaders, idleConnections, unfinishedHeads, unfinishedBodies].map((run) => run(scene)),
  );
}

/** In this order: the resumes need the history that later ones push out. */
export const BAD_CLIENTS: Record<string, (scene: Scene) => Promise<void>> = {
  'a long query times a batch': queryTimesRecords,
  'wildcard resumes': wildcardResumes,
  'huge fresh lists': hugeFreshLists,
  'names in padded addresses': paddedNames,
  'wildcards that leave together': wildcardsLeaving,
  'a personal and broadcast batch': mixedBatch,
  'a burst for a crowd': longBroadcast,
  'HTTP/2 resets': http2Resets,
  'idle connections': idleConnections,
  'a crowd in step': inStep,
  'a crowd in step on HTTP/2': http2InStep,
  'probes, publishes, large heads on HTTP/2': http2OtherRequests,
  'a crowd in step that times out': timingOut,
  'large heads that end together': endingHeads,
  'unfinished heads': unfinishedHeads,
  'unfinished bodies': unfinishedBodies,
  'padded requests that stay': keptRequests,
  'requests that leave while Redis hangs': leavingHungBroker,
  'last=1000 on 500 channels': longBacktrack,
  'old channels fill history': oldChannels,
  'stalled readers': stalledReaders,
  'stalled, idle and unfinished at once': allHoldersAtOnce,
};
