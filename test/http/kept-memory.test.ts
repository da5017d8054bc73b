import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { EventEmitter, once } from 'node:events';
import { constants } from 'node:http2';
import { afterAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { makeCertificate } from '../support/certificate.js';
import { serve } from '../support/fanwire.js';
import { requestFor, sendRaw } from '../support/raw.js';
import { connectHttp2, listen, listenHttp2 } from '../support/stream.js';

// Each client below keeps between a seventh and a half of this total.
vi.mock('../../src/http/limits.js', async (original) => ({
  ...(await original()),
  USUAL_KEPT_BYTES: 8000,
  maxTotalKeptBytes: () => 280_000,
}));

const { cert, certFile, keyFile, remove } = await makeCertificate();
afterAll(remove);

const CROWD = 9;
const PADDING = 'x'.repeat(55_000);
const CHUNKED = 'Transfer-Encoding: chunked\r\n';
const TINY_CHUNKS = '1\r\nx\r\n'.repeat(1000);
const HANDSHAKE =
  'Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Version: 13\r\n';

const write = (stream, text) => new Promise((resolve) => stream.write(text, resolve));

async function start(options = {}) {
  const server = await serve({
    useSsl: true,
    sslCert: certFile,
    sslKey: keyFile,
    pushStream: true,
    pushStreamRoutes: [{ path: '/ws', subscriber: 'websocket' }],
    ...options,
  });
  const bystander = await listen(`${server.url}/?channels=a&polling`);
  /** What was sent before has been read when this returns. */
  const settle = async () =>
    void (await (
      await sendRaw(server.port, requestFor('/health', 'GET', 'Connection: close\r\n'))
    ).closed);
  /** Each client sends these parts, and each part arrives in a read of its own. */
  const crowd = async (parts: string[]) => {
    const clients = [];
    while (clients.length < CROWD) {
      const client = await sendRaw(server.port, '');
      client.socket.setNoDelay();
      for (const part of parts) {
        client.socket.write(part);
        await settle();
      }
      clients.push(client.socket);
    }
    return clients;
  };
  const requireOldestClosed = async (clients) => {
    await expect.poll(() => clients[0].closed).toBe(true);
    expect(clients.at(-1).closed).toBe(false);
    await server.publish('a', 'fine');
    expect(await bystander.take(1)).toEqual(['fine']);
  };
  return { ...server, crowd, settle, requireOldestClosed };
}

/** Heads that come in two reads each, with a long last header and these numbers of others. */
const splitHeads = (counts: number[], value: string) =>
  counts.flatMap((count) => [
    `GET /health HTTP/1.1\r\nHost: a\r\n${'a: b\r\n'.repeat(count)}z: ${value}`,
    '\r\n\r\n',
  ]);

describe.each([true, false])('with fastPath %s', (fastPath) => {
  test.each([
    ['the address of a poll', [requestFor(`/?channels=b&polling&pad=${PADDING}`)]],
    ['the address of a WebSocket', [requestFor(`/ws/b?pad=${PADDING}`, 'GET', HANDSHAKE)]],
    ['the address of a request that was answered', [requestFor(`/health?pad=${PADDING}`)]],
    ['trailers', [requestFor('/?channels=b', 'GET', CHUNKED), `0\r\npad: ${PADDING}\r\n\r\n`]],
    ['a body that nobody reads', [requestFor('/?channels=b', 'GET', 'Content-Length: 99999\r\n') + PADDING]],
    [
      'such a body in a pipeline',
      [requestFor('/?channels=b') + requestFor('/health', 'GET', 'Content-Length: 99999\r\n') + PADDING],
    ],
    ['ever fewer headers', splitHeads([4, 3, 2, 1], 'x'.repeat(14_000))],
    ['ever fewer headers that end in spaces', splitHeads([4, 3, 2, 1], `x${' '.repeat(14_000)}`)],
  ])('of too many connections that keep %s, the oldest are closed', async (_, parts) => {
    const { crowd, requireOldestClosed } = await start({ fastPath });
    await requireOldestClosed(await crowd(parts));
  });

  const publish = requestFor('/publish/b', 'POST', CHUNKED);
  test.each([
    ['as many headers each time', splitHeads([2, 2, 2, 2], 'x'.repeat(14_000))],
    [
      'a small head after a large one',
      [requestFor(`/health?pad=${PADDING.slice(30_000)}`), requestFor('/health')],
    ],
    ['large bodies that are read', [publish, `${PADDING.length.toString(16)}\r\n${PADDING}\r\n`]],
    ['tiny chunks that are read', [publish, TINY_CHUNKS]],
    ['many requests', Array(4).fill(requestFor(`/health?pad=${'x'.repeat(3000)}`).repeat(5))],
  ])('connections that have sent %s all stay', async (_, parts) => {
    const clients = await (await start({ fastPath })).crowd(parts);
    expect(clients.filter(({ closed }) => closed)).toEqual([]);
  });
});

test('streams on the fast path keep nothing of their heads, and all stay', async () => {
  const { crowd } = await start({ fastPath: true });
  const clients = await crowd([requestFor(`/?channels=b&pad=${PADDING}`)]);
  expect(clients.filter(({ closed }) => closed)).toEqual([]);
});

test('a connection that goes on asking outlasts those that came later, and the log says why they went', async () => {
  const write = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  onTestFinished(() => write.mockRestore());
  const { port, settle } = await start({ logLevel: 'warn' });
  const busy = await sendRaw(port, requestFor('/health', 'GET', `Cookie: ${PADDING}\r\n`));
  const idle = [];
  while (idle.length < CROWD) {
    idle.push(await sendRaw(port, requestFor(`/health?pad=${PADDING}`)));
    busy.socket.write(requestFor('/health'));
    await settle();
  }
  await idle[0].closed;
  expect(busy.socket.closed).toBe(false);
  const lines = write.mock.calls.map(([line]) => String(line));
  expect(lines.filter((line) => line.includes('very large requests'))).toHaveLength(1);
});

test('a head that is larger than the total is served, and what has left no longer counts', async () => {
  const { url, port, settle } = await start();
  const large = await listen(`${url}/?channels=b&polling&pad=${PADDING.repeat(6)}`);
  expect(large.status).toBe(200);
  const older = await sendRaw(port, requestFor(`/health?pad=${PADDING}`));
  await settle();
  for (let count = 0; count < CROWD; count++)
    await (await sendRaw(port, requestFor(`/health?pad=${PADDING}`, 'GET', 'Connection: close\r\n'))).closed;
  expect(older.socket.closed).toBe(false);
});

test.each([true, false])(
  'a publisher that offers h2c each time keeps its connection (fast path: %s)',
  async (fastPath) => {
    const client = await sendRaw((await start({ fastPath })).port, '');
    const headers = 'Connection: Upgrade\r\nUpgrade: h2c\r\nContent-Length: 30000\r\n';
    for (let count = 1; count <= 100; count++) {
      client.socket.write(requestFor('/publish/b', 'POST', headers) + PADDING.slice(-30_000));
      await Promise.race([once(client.socket, 'data'), client.closed]);
    }
    expect(client.text().match(/HTTP\/1.1 \d+/g)).toEqual(Array(100).fill('HTTP/1.1 200'));
  },
);

test('a later connection gets a parser, with its copies, only if that has read little', async () => {
  const { port, settle } = await start({ fastPath: true });
  const parsers = [];
  const add = ({ socket }) => parsers.push(socket.parser);
  subscribe('http.server.request.start', add);
  onTestFinished(() => void unsubscribe('http.server.request.start', add));
  for (let count = 0; count < CROWD; count++) await settle();
  expect(new Set(parsers.splice(0)).size).toBe(CROWD);
  const subscription = requestFor(`/?channels=b&pad=${'x'.repeat(3000)}`);
  for (let count = 0; count < CROWD; count++) await once((await sendRaw(port, subscription)).socket, 'data');
  expect(new Set(parsers).size).toBe(CROWD / 3);
});

describe('on HTTP/2', () => {
  test.each([
    ['an address', `&pad=${PADDING}`, (stream) => stream.end()],
    ['a body that nobody reads', '', (stream) => write(stream, PADDING)],
    [
      'trailers',
      '',
      async (stream) => {
        await once(stream.end(), 'wantTrailers');
        stream.sendTrailers({ pad: PADDING });
      },
    ],
  ])('of too many streams that keep %s, the oldest are reset with an error', async (what, query, send) => {
    const { tlsUrl, requireOldestClosed } = await start();
    const session = connectHttp2(tlsUrl, cert);
    const streams = [];
    while (streams.length < CROWD) {
      const options = { endStream: false, waitForTrailers: what === 'trailers' };
      const stream = session.request({ ':path': `/?channels=b${query}` }, options).on('error', () => {});
      await Promise.all([once(stream, 'response'), send(stream)]);
      streams.push(stream);
    }
    await requireOldestClosed(streams);
    expect(streams[0].rstCode).toBe(constants.NGHTTP2_INTERNAL_ERROR);
  });

  test('large publishes do not count once they are answered', async () => {
    const { tlsUrl } = await start();
    const session = connectHttp2(tlsUrl, cert);
    const older = await listenHttp2(session, `/?channels=b&pad=${PADDING}`);
    for (let count = 0; count < CROWD; count++)
      await (await listenHttp2(session, `/publish/b?pad=${PADDING}`, {}, PADDING)).ended();
    expect(await older.take(CROWD)).toEqual(Array(CROWD).fill(PADDING));
  });
});

describe('a body that is read late', () => {
  const TEXT = Array.from({ length: 1000 }, (_, index) => index % 10).join('');

  /** Its middleware lets a publish go on only when told to, and notes the chunks that are then read. */
  async function startLate() {
    const [gate, chunks] = [new EventEmitter(), []];
    const wait = async (ctx, next) => {
      if (ctx.method !== 'POST') return next();
      await once(gate, 'open');
      ctx.req.on('data', (chunk) => chunks.push(chunk));
      return next();
    };
    const server = await start({ app: (fanwire) => fanwire.use(wait) });
    const stream = await listen(`${server.url}/?channels=b`);
    const requireWhole = async (text: string) => {
      await expect.poll(() => gate.listenerCount('open')).toBe(1);
      await server.settle();
      gate.emit('open');
      expect(await stream.take(1)).toEqual([text]);
    };
    return { ...server, chunks, requireWhole };
  }

  test('has its tiny chunks joined on HTTP/1', async () => {
    const { port, chunks, requireWhole } = await startLate();
    const body = `${TEXT.replace(/./g, '1\r\n$&\r\n')}0\r\n\r\n`;
    await sendRaw(port, requestFor('/publish/b', 'POST', CHUNKED) + body);
    await requireWhole(TEXT);
    expect(chunks).toHaveLength(1);
  });

  test('has them joined on HTTP/2, where they would also keep their reads in memory', async () => {
    const { tlsUrl, chunks, requireWhole } = await startLate();
    const session = connectHttp2(tlsUrl, cert);
    const stream = session.request({ ':method': 'POST', ':path': '/publish/b' }).resume();
    for (const digit of TEXT.slice(0, 100)) await write(stream, digit);
    await new Promise((resolve) => stream.end(() => session.ping(resolve)));
    await requireWhole(TEXT.slice(0, 100));
    expect(chunks).toHaveLength(1);
  });

  test.each([1, 2])('arrives whole on HTTP/%i if it is too large to gather', async (version) => {
    const { url, tlsUrl, requireWhole } = await startLate();
    const body = TEXT.repeat(900);
    const answer =
      version === 1
        ? fetch(`${url}/publish/b`, { method: 'POST', body })
        : listenHttp2(connectHttp2(tlsUrl, cert), '/publish/b', {}, body);
    await requireWhole(body);
    expect((await answer).status).toBe(200);
  });
});
