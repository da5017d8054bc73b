import { once } from 'node:events';
import { get } from 'node:https';
import { connect } from 'node:tls';
import { afterAll, expect, test } from 'vitest';
import type { FanwireOptions } from '../../src/index.js';
import { makeCertificate } from '../support/certificate.js';
import { serve, statsOf } from '../support/fanwire.js';
import { requestFor, sendRaw } from '../support/raw.js';
import { connectHttp2, listenHttp2, readStream } from '../support/stream.js';

const { cert, certFile, keyFile, remove } = await makeCertificate();
afterAll(remove);

async function serveTls(options: FanwireOptions = {}) {
  const server = await serve({ useSsl: true, sslCert: certFile, sslKey: keyFile, ...options });
  const tlsUrl = server.tlsUrl as string;
  return { ...server, tlsUrl, tlsPort: Number(new URL(tlsUrl).port), session: connectHttp2(tlsUrl, cert) };
}

test('one HTTP/2 connection carries many streams, a poll and a publish, beside HTTP/1.1', async () => {
  const server = await serveTls({ gzip: true });
  const { session, tlsUrl } = server;
  const [leaving, ...streams] = await Promise.all(
    Array.from({ length: 20 }, (_, index) =>
      listenHttp2(session, '/sse?channels=a', index % 2 ? { 'accept-encoding': 'gzip' } : {}),
    ),
  );
  const poll = await listenHttp2(session, '/sse?channels=a&polling');
  const [response] = await once(get(`${tlsUrl}/sse?channels=a`, { ca: cert, agent: false }), 'response');
  const older = readStream(response, response.statusCode, response.headers);
  leaving.close();
  await expect.poll(() => statsOf(server)).toEqual({ a: 21 });

  expect((await listenHttp2(session, '/publish/a', {}, 'é')).status).toBe(200);
  for (const stream of [...streams, poll, older]) expect(await stream.take(1)).toEqual(['é']);
  await poll.ended();

  await server.close();
  for (const stream of [...streams, older]) {
    await stream.ended();
    expect(stream.retries).toHaveLength(2);
  }
});

test('a stalled HTTP/2 stream is cut, and its neighbour goes on', async () => {
  const server = await serveTls({ maxBufferBytes: 2 ** 18 });
  const stalled = await listenHttp2(server.session, '/?channels=a');
  const reading = await listenHttp2(server.session, '/?channels=a');
  stalled.response.pause();
  for (let count = 1; count <= 60; count++) {
    await server.publish('a', 'x'.repeat(30_000));
    await reading.take(count);
  }
  expect(await statsOf(server)).toEqual({ a: 1 });
});

test('HTTP/2 takes 500 channels of 100 bytes', async () => {
  const { session, publish } = await serveTls();
  const names = Array.from({ length: 500 }, (_, index) => `${index}`.padEnd(100, 'channel.'));
  const stream = await listenHttp2(session, `/?channels=${names}`);
  await publish(names[499], 'x');
  expect(await stream.take(1)).toEqual(['x']);
});

test('refusals reach an HTTP/2 client, whose connection goes on', async () => {
  const { session } = await serveTls({ maxMessageBytes: 100 });
  const large = await listenHttp2(session, '/publish/a', {}, 'x'.repeat(2 ** 20));
  expect(large.status).toBe(413);
  await large.until(() => large.text.includes('--max-message-bytes'));
  expect((await listenHttp2(session, '/')).status).toBe(400);
  expect((await listenHttp2(session, '/?channels=a', { ':method': 'HEAD' })).status).toBe(200);
});

test('TLS 1.1 and plain HTTP are turned away', async () => {
  const { tlsPort: port, session } = await serveTls();
  const old = { minVersion: 'TLSv1', maxVersion: 'TLSv1.1', ciphers: 'DEFAULT@SECLEVEL=0' } as const;
  const [error] = await once(connect({ host: '127.0.0.1', port, ca: cert, ...old }), 'error');
  expect(error.code).toMatch(/PROTOCOL_VERSION/);
  expect(await (await sendRaw(port, requestFor('/health'))).closed).not.toContain('200');
  expect((await listenHttp2(session, '/health')).status).toBe(200);
});

test.each([
  [{ sslCert: `${certFile}.missing` }, '--ssl-cert cannot be read'],
  [{ sslKey: certFile }, 'must be a pair'],
])('a wrong certificate or key stops the start, case %#', async (options, cause) => {
  await expect(serveTls(options)).rejects.toThrow(cause);
});
