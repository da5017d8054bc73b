import { once } from 'node:events';
import { createServer } from 'node:http';
import { createSecureServer } from 'node:http2';
import { connect } from 'node:net';
import { afterAll, expect, onTestFinished, test, vi } from 'vitest';
import { interceptLateRequests } from '../../src/base/internals/late-requests.js';
import { pauseSession, resumeSession } from '../../src/base/internals/session-reads.js';
import { makeCertificate } from '../support/certificate.js';
import { connectHttp2 } from '../support/stream.js';

const { cert, key, remove } = await makeCertificate();
afterAll(remove);

async function listening(server) {
  onTestFinished(() => void server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return server.address().port;
}

test('a late request is handed over once, and Node makes no error for it', async () => {
  const server = createServer({ headersTimeout: 50, connectionsCheckingInterval: 10 });
  const [port, late, failed] = [await listening(server), [], vi.fn()];
  server.on('clientError', failed);
  expect(interceptLateRequests(server, (socket) => late.push(socket.remotePort))).toBe(true);
  const ports = [];
  for (const count of [1, 2]) {
    const client = connect(port, '127.0.0.1');
    onTestFinished(() => void client.destroy());
    client.write('GET /');
    await expect.poll(() => late.length).toBe(count);
    ports.push(client.localPort);
  }
  expect([late, failed.mock.calls]).toEqual([ports, []]);
});

/** Both ends of an HTTP/2 connection, and the paths that the server has been asked for. */
async function http2Link() {
  const [server, paths] = [createSecureServer({ cert, key }), []];
  server.on('stream', (stream, headers) => paths.push(headers[':path']) && stream.on('error', () => {}));
  const port = await listening(server);
  const link = async () => {
    const client = connectHttp2(`https://127.0.0.1:${port}`, cert);
    const [[session]] = await Promise.all([once(server, 'session'), once(client, 'remoteSettings')]);
    const ask = (path) => client.request({ ':path': path }).on('error', () => {});
    return { client, session: session.on('error', () => {}), ask };
  };
  return { server, paths, link };
}

test('a paused HTTP/2 session reads nothing until it is resumed', async () => {
  const { paths, link } = await http2Link();
  const [one, other] = [await link(), await link()];
  await new Promise((resolve) => one.client.ping(resolve));
  await new Promise((resolve) => other.client.ping(resolve));
  pauseSession(one.session);
  one.ask('/paused');
  other.ask('/other');
  await new Promise((resolve) => other.client.ping(resolve));
  expect(paths).toEqual(['/other']);
  resumeSession(one.session);
  await expect.poll(() => paths).toEqual(['/other', '/paused']);
});

test('a session whose write is stuck is not resumed, until its client reads again', async () => {
  const { server, paths, link } = await http2Link();
  const [one, other] = [await link(), await link()];
  one.client.setLocalWindowSize(2 ** 30);
  await new Promise((resolve) => one.client.settings({ initialWindowSize: 2 ** 30 }, resolve));
  one.ask('/large').resume();
  const [stream] = await once(server, 'stream');
  await new Promise((resolve) => one.client.ping(resolve));
  const keepDeaf = setInterval(() => pauseSession(one.client), 0);
  onTestFinished(() => clearInterval(keepDeaf));
  stream.respond();
  stream.write(Buffer.alloc(9 * 2 ** 20));
  await expect.poll(() => one.session.socket._parent._handle.writeQueueSize).toBeGreaterThan(0);

  pauseSession(one.session);
  resumeSession(one.session);
  one.ask('/while-stuck');
  other.ask('/other');
  await new Promise((resolve) => other.client.ping(resolve));
  expect(paths).toEqual(['/large', '/other']);
  clearInterval(keepDeaf);
  resumeSession(one.client);
  await expect.poll(() => paths).toContain('/while-stuck');
});
