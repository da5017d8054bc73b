import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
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
  MAX_TOTAL_KEPT_BYTES: 280_000,
}));

const { cert, certFile, keyFile, remove } = await makeCertificate();
afterAll(remove);

const CROWD = 9;
const PADDING = 'x'.repeat(55_000);
const CHUNKED = 'Transfer-Encoding: chunked\r\n';
const TINY_CHUNKS = '1\r\nx\r\n'.repeat(250);
const HANDSHAKE =
  'Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Version: 13\r\n';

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
    ['tiny chunks that nobody reads', [requestFor('/?channels=b', 'GET', CHUNKED) + TINY_CHUNKS]],
    [
      'tiny chunks in a pipeline',
      [requestFor('/?channels=b') + requestFor('/health', 'GET', CHUNKED) + TINY_CHUNKS],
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

test('no connection gets the parser of an earlier one, with its copies', async () => {
  const { settle } = await start({ fastPath: true });
  const parsers = [];
  const add = ({ socket }) => parsers.push(socket.parser);
  subscribe('http.server.request.start', add);
  onTestFinished(() => void unsubscribe('http.server.request.start', add));
  for (let count = 0; count < CROWD; count++) await settle();
  expect(new Set(parsers).size).toBe(CROWD);
});

describe('on HTTP/2', () => {
  const write = (stream, text) => new Promise((resolve) => stream.write(text, resolve));

  test.each([
    ['an address', `&pad=${PADDING}`, (stream) => stream.end()],
    ['a body that nobody reads', '', (stream) => write(stream, PADDING)],
    [
      'tiny chunks that nobody reads',
      '',
      async (stream) => {
        for (let count = 0; count < 250; count++) await write(stream, 'x');
      },
    ],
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

  test('a chunk that waits does not keep the rest of its read in memory', async () => {
    const requests = [];
    const app = (fanwire) => fanwire.use((ctx, next) => requests.push(ctx.req) && next());
    const session = connectHttp2((await start({ app })).tlsUrl, cert);
    await write(
      session.request({ ':path': '/?channels=b' }, { endStream: false }).on('error', () => {}),
      'abc',
    );
    await expect.poll(() => requests.at(-1).stream?.readableLength).toBe(3);
    const chunk = requests.at(-1).stream.read();
    expect([String(chunk), chunk.buffer.byteLength]).toEqual(['abc', 3]);
  });
});
