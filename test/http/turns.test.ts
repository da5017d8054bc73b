import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import { constants } from 'node:http2';
import { connect } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { afterAll, expect, onTestFinished, test, vi } from 'vitest';
import { HttpBroker } from '../../brokers/http.js';
import { WaitingStreams } from '../../src/http/listeners/waiting-streams.js';
import { makeCertificate } from '../support/certificate.js';
import { serve, statsOf } from '../support/fanwire.js';
import { http2Chunk, http2Head, http2Opening } from '../support/http2-frames.js';
import { requestFor } from '../support/raw.js';
import { connectHttp2, listen } from '../support/stream.js';
import { countTurns, keepBusy, mostInOneTurn } from '../support/turns.js';

// The server runs in this process, so whatever the clients do in one go reaches it in one turn of the event loop.

const { cert, certFile, keyFile, remove } = await makeCertificate();
afterAll(remove);

const upTo = (count: number) => [...Array(count).keys()];

/** The server's ends of the connections that come from now on. */
function acceptedSockets() {
  const sockets = [];
  const add = ({ socket }) => sockets.push(socket);
  subscribe('net.server.socket', add);
  onTestFinished(() => void unsubscribe('net.server.socket', add));
  return sockets;
}

/** A connection that has had an answer. */
async function client(socket, path = '/ready') {
  onTestFinished(() => void socket.destroy());
  socket.on('error', () => {}).write(requestFor(path));
  await once(socket, 'data');
  return socket;
}

test.each([
  ['leaves', 'destroy', 'end'],
  ['is reset', 'resetAndDestroy', 'error'],
])('a crowd that %s together is closed over several turns, and wholly', async (_, leave, event) => {
  const server = await serve({ fastPath: true });
  const accepted = acceptedSockets();
  const crowd = await Promise.all(upTo(450).map(() => client(connect(server.port), '/?channels=a')));
  const [turn, turns] = [countTurns(), []];
  for (const socket of accepted) socket.on(event, () => turns.push(turn()));
  await expect.poll(() => crowd.every((socket) => socket.readableLength === 0)).toBe(true);
  for (const socket of crowd) socket[leave]();
  await expect.poll(() => turns.length).toBe(450);
  // The count starts anew in the middle of a turn.
  expect(mostInOneTurn(turns)).toBeLessThanOrEqual(200);
  await expect.poll(() => statsOf(server)).toEqual({});
});

test.each([true, false])('large bodies are read over several turns (fast path: %s)', async (fastPath) => {
  const server = await serve({ fastPath });
  const accepted = acceptedSockets();
  const crowd = await Promise.all(upTo(20).map(() => client(connect(server.port))));
  const request = `POST /publish/a HTTP/1.1\r\nHost: localhost\r\nContent-Length: 1000000\r\n\r\n${'x'.repeat(1e6)}`;
  const answers = Promise.all(crowd.map((socket) => once(socket, 'data')));
  for (const socket of crowd) socket.write(request);
  const bytesRead = () => accepted.reduce((sum, socket) => sum + socket.bytesRead, 0);
  let most = 0;
  for (let before = bytesRead(); before < 20e6; before = bytesRead()) {
    await new Promise(setImmediate);
    most = Math.max(most, bytesRead() - before);
  }
  // Beyond the turn's mebibyte two bodies may be finished, and each connection may make two reads before it is paused.
  expect(most).toBeLessThan(2 ** 20 + 2e6 + 20 * 2 * 65_536);
  expect((await answers).map((answer) => String(answer).slice(9, 12))).toEqual(crowd.map(() => '200'));
});

test('a crowd whose large heads together pass their total is all answered', async () => {
  const server = await serve();
  const crowd = await Promise.all(upTo(2500).map(() => client(connect(server.port))));
  const answers = crowd.map(async (socket) => String(await once(socket, 'data')).slice(9, 12));
  for (const socket of crowd) socket.write(requestFor(`/ready?padding=${'x'.repeat(76_000)}`));
  expect(new Set(await Promise.all(answers))).toEqual(new Set(['200']));
});

test('a crowd on TLS is all let in, and a broadcast reaches it over several turns', async () => {
  const server = await serve({ useSsl: true, sslCert: certFile, sslKey: keyFile, fastPath: true });
  const port = Number(new URL(server.tlsUrl).port);
  const open = () => client(connectTls({ port, host: '127.0.0.1', ca: cert }), '/?channels=a');
  const crowd = await Promise.all(upTo(600).map(open));
  const [turn, turns] = [countTurns(), []];
  for (const socket of crowd) socket.on('data', (bytes) => bytes.includes('hello') && turns.push(turn()));
  await server.publish('a', 'hello');
  await expect.poll(() => turns.length).toBe(600);
  expect(mostInOneTurn(turns)).toBeLessThan(300);
});

test('a batch of costly messages for the broker in this process lets other work in', async () => {
  const [turn, turns, texts] = [countTurns(), [], []];
  class SlowBroker extends HttpBroker {
    publish(message) {
      keepBusy(1);
      turns.push(turn());
      texts.push(Number(message.payload));
      return super.publish(message);
    }
  }
  const server = await serve({ app: (fanwire) => fanwire.useBroker(new SlowBroker()) });
  const body = JSON.stringify(upTo(200).map((number) => ({ channel: 'a', message: `${number}` })));
  expect((await fetch(`${server.url}/publish`, { method: 'POST', body })).status).toBe(200);
  expect(texts).toEqual(upTo(200));
  expect(mostInOneTurn(turns)).toBeLessThanOrEqual(25);
});

test.each([true, false])(
  'every answer says how long its connection is kept (fast path: %s)',
  async (fastPath) => {
    const { url } = await serve({ fastPath });
    const answers = [
      await fetch(`${url}/health`),
      await fetch(`${url}/publish/a`, { method: 'POST', body: 'x' }),
    ];
    expect(answers.map(({ headers }) => headers.get('keep-alive'))).toEqual(['timeout=75', 'timeout=75']);
  },
);

test('a crowd on HTTP/2 that leaves together is closed over several turns, and wholly', async () => {
  const server = await serve({ useSsl: true, sslCert: certFile, sslKey: keyFile, fastPath: true });
  const accepted = acceptedSockets();
  const sessions = upTo(350).map(() => connectHttp2(server.tlsUrl, cert));
  await Promise.all(sessions.map((session) => once(session, 'remoteSettings')));
  const [turn, turns] = [countTurns(), []];
  for (const socket of accepted) socket.on('close', () => turns.push(turn()));
  for (const session of sessions) session.destroy();
  await expect.poll(() => turns.length).toBe(350);
  expect(mostInOneTurn(turns)).toBeLessThanOrEqual(200);
});

test('connections that all begin their TLS handshakes together are answered over several turns', async () => {
  const server = await serve({ useSsl: true, sslCert: certFile, sslKey: keyFile });
  const accepted = acceptedSockets();
  const crowd = upTo(200).map(() => connect(Number(new URL(server.tlsUrl).port), '127.0.0.1'));
  await expect.poll(() => accepted.length).toBe(200);
  const [turn, turns] = [countTurns(), []];
  const secure = (socket) => connectTls({ socket, host: '127.0.0.1', ca: cert }, () => turns.push(turn()));
  await Promise.all(crowd.map((socket) => client(secure(socket))));
  expect(turns).toHaveLength(200);
  expect(mostInOneTurn(turns)).toBeLessThanOrEqual(10);
});

/** A server whose requests for `/?channels=` take a millisecond each. `served` has the turn and address of each. */
async function slowServer(options) {
  const [turn, served] = [countTurns(), []];
  const note = (ctx, next) => {
    if (ctx.path !== '/ready') served.push({ turn: turn(), url: ctx.url });
    if (ctx.path === '/') keepBusy(1);
    return next();
  };
  const server = await serve({ ...options, app: (fanwire) => fanwire.use(note) });
  return { server, served, mostAtOnce: () => mostInOneTurn(served.map(({ turn }) => turn)) };
}

test.each([true, false])(
  'a crowd that asks in the same moment is served over several turns, and a probe passes it (fast path: %s)',
  async (fastPath) => {
    const { server, served, mostAtOnce } = await slowServer({ fastPath });
    const crowd = await Promise.all(upTo(600).map(() => client(connect(server.port))));
    for (const socket of crowd) socket.write(requestFor('/?channels=a'));
    await client(connect(server.port), '/health');
    await expect.poll(() => statsOf(server)).toEqual({ a: 600 });
    // 40 ms, and the 48 connections that are not paused.
    expect(mostAtOnce()).toBeLessThan(120);
    expect(served.findIndex(({ url }) => url === '/health')).toBeLessThan(300);
  },
);

test('a few new connections that finish large heads together are served over several turns, and a probe passes them', async () => {
  const [turn, turns] = [countTurns(), []];
  let probeTurn: number;
  const slow = (ctx, next) => {
    if (ctx.path === '/probe') probeTurn = turn();
    if (ctx.path === '/health' && turns.push(turn())) keepBusy(15);
    return next();
  };
  const server = await serve({ app: (fanwire) => fanwire.use(slow) });
  const accepted = acceptedSockets();
  const crowd = await Promise.all(upTo(16).map(() => client(connect(server.port))));
  for (const socket of crowd) socket.write(requestFor(`/health?${'x'.repeat(40_000)}`).slice(0, -2));
  await expect.poll(() => accepted.every(({ bytesRead }) => bytesRead > 40_000)).toBe(true);
  const probe = connect(server.port);
  await Promise.all([once(probe, 'connect'), expect.poll(() => accepted.length).toBe(17)]);
  const answers = crowd.map((socket) => socket.write('\r\n') && once(socket, 'data'));
  await Promise.all([...answers, client(probe, '/probe')]);
  expect(probeTurn).toBe(turns[0]);
  expect(turns).toHaveLength(16);
  expect(mostInOneTurn(turns)).toBeLessThanOrEqual(4);
});

test('a subscriber that floods its connection is cut, and one that sends a little stays', async () => {
  const server = await serve({ fastPath: true });
  const [flooding, quiet] = await Promise.all(
    ['a', 'b'].map((name) => client(connect(server.port), `/?channels=${name}`)),
  );
  quiet.write('\r\n');
  const flood = setInterval(() => flooding.write('x'.repeat(2 ** 18)), 1);
  onTestFinished(() => clearInterval(flood));
  await expect.poll(() => statsOf(server)).toEqual({ b: 1 });
});

test('idle connections at the front of a slow crowd do not starve the rest of it', async () => {
  const served = new Set();
  const slow = (ctx, next) => {
    if (ctx.path === '/health' && served.add(ctx.url)) keepBusy(4);
    return next();
  };
  const server = await serve({ app: (fanwire) => fanwire.use(slow) });
  await Promise.all(upTo(40).map(() => client(connect(server.port))));
  const crowd = await Promise.all(upTo(100).map(() => client(connect(server.port))));
  let answers = 0;
  for (const [index, socket] of crowd.entries()) {
    const ask = () =>
      served.size < 100 && answers++ < 1500 && socket.write(requestFor(`/health?client=${index}`));
    socket.on('data', ask);
    ask();
  }
  await expect.poll(() => served.size).toBe(100);
  expect(answers).toBeLessThan(1500);
});

test('clients that ask again as soon as they are answered do not starve the rest of a crowd', async () => {
  const { server, served } = await slowServer({});
  const crowd = await Promise.all(upTo(150).map(() => client(connect(server.port))));
  for (const [index, socket] of crowd.entries()) {
    const ask = () => served.length < 1500 && socket.write(requestFor(`/?client=${index}`));
    socket.on('data', ask);
    ask();
  }
  await expect.poll(() => served.length).toBeGreaterThanOrEqual(1500);
  expect(new Set(served.slice(0, 1500).map(({ url }) => url)).size).toBe(150);
});

test('a subscriber that was paused for the size of its head is still seen to leave', async () => {
  const server = await serve({ fastPath: true, keepAlive: 3600 });
  const crowd = await Promise.all(upTo(40).map(() => client(connect(server.port))));
  for (const socket of crowd) socket.write(requestFor(`/?channels=a&padding=${'x'.repeat(40_000)}`));
  await expect.poll(() => statsOf(server)).toEqual({ a: 40 });
  for (const socket of crowd) socket.destroy();
  await expect.poll(() => statsOf(server), { timeout: 10_000 }).toEqual({});
});

test('of more HTTP/2 requests than may wait, the oldest are refused and the others served', async () => {
  const server = await serve({ useSsl: true, sslCert: certFile, sslKey: keyFile });
  const sessions = upTo(8).map(() => connectHttp2(server.tlsUrl, cert));
  await Promise.all(sessions.map((session) => once(session, 'remoteSettings')));
  // Each counts as 7 KiB, and its padding is sent as one byte after the first time.
  const headers = { ':path': '/nothing', padding: 'x'.repeat(2900) };
  const outcomeOn = (session) => {
    const stream = session.request(headers).on('error', () => {});
    return new Promise((resolve) => stream.resume().on('close', () => resolve(stream.rstCode)));
  };
  const outcomes = await Promise.all(sessions.flatMap((session) => upTo(1000).map(() => outcomeOn(session))));
  expect(new Set(outcomes)).toEqual(new Set([constants.NGHTTP2_NO_ERROR, constants.NGHTTP2_REFUSED_STREAM]));
});

test('publishers that are paused with a crowd keep their order, and lose nothing', async () => {
  const { server } = await slowServer({});
  const stream = await listen(`${server.url}/sse?channels=b`);
  const publishers = await Promise.all(upTo(20).map(() => client(connect(server.port))));
  const crowd = await Promise.all(upTo(300).map(() => client(connect(server.port))));
  const post = (text) => `${requestFor('/publish/b', 'POST', `Content-Length: ${text.length}\r\n`)}${text}`;
  for (const [index, socket] of publishers.entries()) socket.write(post(`${index} one`).slice(0, -2));
  await new Promise(setImmediate);
  for (const socket of crowd) socket.write(requestFor('/?channels=a'));
  for (const [index, socket] of publishers.entries()) socket.write(`ne${post(`${index} two`)}`);
  const texts = await stream.take(40);
  for (const index of upTo(20)) {
    expect(texts.filter((text) => text.startsWith(`${index} `))).toEqual([`${index} one`, `${index} two`]);
  }
});

test('streams that come together on HTTP/2 are served over several turns, but for those that are reset', async () => {
  const { server, mostAtOnce } = await slowServer({ useSsl: true, sslCert: certFile, sslKey: keyFile });
  const session = connectHttp2(server.tlsUrl, cert);
  await once(session, 'remoteSettings');
  const open = (channel) => session.request({ ':path': `/?channels=${channel}` }).on('error', () => {});
  const staying = upTo(300).map(() => open('a'));
  const leaving = upTo(50).map(() => open('b'));
  await once(staying[0], 'response');
  for (const stream of leaving) stream.close();
  await once(open('c'), 'response');
  await expect.poll(() => statsOf(server)).toEqual({ a: 300, c: 1 });
  expect(mostAtOnce()).toBeLessThanOrEqual(110);
});

test.each([
  ['probes', { ':path': '/health' }],
  ['publishes', { ':method': 'POST', ':path': '/publish?channel=a&message=x' }],
  [
    'subscriptions with large heads',
    { ':path': '/?channels=a', padding: ['x'.repeat(2500), 'x'.repeat(2500)] },
  ],
])('%s that come together on HTTP/2 are served over several turns too', async (_, headers) => {
  const { server, mostAtOnce } = await slowServer({ useSsl: true, sslCert: certFile, sslKey: keyFile });
  const session = connectHttp2(server.tlsUrl, cert);
  await once(session, 'remoteSettings');
  const ask = () =>
    once(
      session
        .request(headers)
        .on('error', () => {})
        .end(),
      'response',
    );
  const answers = await Promise.all(upTo(400).map(ask));
  expect(answers.map(([head]) => head[':status'])).toEqual(upTo(400).map(() => 200));
  expect(mostAtOnce()).toBeLessThanOrEqual(200);
});

test('publishes that wait their turn on HTTP/2 pass a crowd, and keep their bodies and their order', async () => {
  const { server, served } = await slowServer({ useSsl: true, sslCert: certFile, sslKey: keyFile });
  const stream = await listen(`${server.url}/sse?channels=b`);
  const session = connectHttp2(server.tlsUrl, cert);
  await once(session, 'remoteSettings');
  for (const _ of upTo(400)) session.request({ ':path': '/?channels=a' }).on('error', () => {});
  const texts = upTo(300).map(String);
  for (const text of texts) session.request({ ':method': 'POST', ':path': '/publish/b' }).end(text).resume();
  expect(await stream.take(300)).toEqual(texts);
  expect(served.findLastIndex(({ url }) => url === '/publish/b')).toBeLessThan(600);
});

test('publishes that wait their turn on HTTP/2 are all answered at a shutdown', async () => {
  const server = await serve({ useSsl: true, sslCert: certFile, sslKey: keyFile });
  const session = connectHttp2(server.tlsUrl, cert);
  await once(session, 'remoteSettings');
  const statuses = upTo(600).map(() => {
    const stream = session.request({ ':method': 'POST', ':path': '/publish/a' }).end('x').resume();
    return new Promise((resolve) => {
      stream
        .on('response', (head) => resolve(head[':status']))
        .on('error', resolve)
        .on('close', resolve);
    });
  });
  await statuses[0];
  await server.close();
  expect(new Set(await Promise.all(statuses))).toEqual(new Set([200, 503]));
});

test('HTTP/2 connections that send tiny chunks together are read over several turns', async () => {
  const [turn, turns, reading] = [countTurns(), [], []];
  const count = (ctx) => {
    reading.push(ctx.req.on('data', () => turns.push(turn()) && keepBusy(0.02)));
    return once(ctx.req, 'end');
  };
  const app = (fanwire) => fanwire.use(count);
  const server = await serve({ useSsl: true, sslCert: certFile, sslKey: keyFile, fastPath: true, app });
  const port = Number(new URL(server.tlsUrl).port);
  const sockets = upTo(12).map(() =>
    connectTls({ port, host: '127.0.0.1', ca: cert, ALPNProtocols: ['h2'] }),
  );
  for (const socket of sockets) {
    onTestFinished(() => void socket.destroy());
    socket.on('error', () => {}).resume();
    socket.write(Buffer.concat([http2Opening(), http2Head(1, 'POST', '/')]));
  }
  await expect.poll(() => reading.length).toBe(12);
  for (const socket of sockets) socket.write(Buffer.concat(Array(1500).fill(http2Chunk(1, 'x'))));
  await expect.poll(() => turns.length).toBe(18_000);
  // The connection that fills the turn, and the one that is sure of it.
  expect(mostInOneTurn(turns)).toBeLessThanOrEqual(3000);
});

test('HTTP/2 connections that each open many streams together are read over several turns', async () => {
  const server = await serve({ useSsl: true, sslCert: certFile, sslKey: keyFile, fastPath: true });
  const sessions = upTo(12).map(() => connectHttp2(server.tlsUrl, cert));
  await Promise.all(sessions.map((session) => once(session, 'remoteSettings')));
  await Promise.all(sessions.map((session) => new Promise((resolve) => session.ping(resolve))));
  const [turn, turns, { add }] = [countTurns(), [], WaitingStreams.prototype];
  const spy = vi.spyOn(WaitingStreams.prototype, 'add').mockImplementation(function (...args) {
    keepBusy(0.1);
    turns.push(turn());
    add.apply(this, args);
  });
  onTestFinished(() => spy.mockRestore());
  for (const session of sessions)
    for (const _ of upTo(300)) session.request({ ':path': '/?channels=a' }).on('error', () => {});
  await expect.poll(() => statsOf(server)).toEqual({ a: 3600 });
  // The connection that fills the turn, and the one that is sure of it.
  expect(mostInOneTurn(turns)).toBeLessThanOrEqual(600);
});

test('a crowd that sends what is not HTTP, and then its end, is answered over several turns', async () => {
  const server = await serve();
  const accepted = acceptedSockets();
  const crowd = await Promise.all(upTo(450).map(() => client(connect(server.port))));
  const [turn, turns] = [countTurns(), []];
  for (const socket of accepted) socket.on('prefinish', () => turns.push(turn()));
  const answers = crowd.map(async (socket) => String(await once(socket.resume(), 'data')).slice(9, 12));
  for (const socket of crowd) socket.end('\0');
  expect(await Promise.all(answers)).toEqual(crowd.map(() => '400'));
  await expect.poll(() => turns.length).toBe(450);
  expect(mostInOneTurn(turns)).toBeLessThanOrEqual(200);
});
