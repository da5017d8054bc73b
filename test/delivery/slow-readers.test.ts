import { once } from 'node:events';
import { constants } from 'node:http2';
import { get } from 'node:https';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { Backlog } from '../../src/delivery/writing/backlog.js';
import { makeCertificate } from '../support/certificate.js';
import { serve, statsOf } from '../support/fanwire.js';
import { requestFor, sendRaw } from '../support/raw.js';
import { connectHttp2, listen, listenHttp2, readStream } from '../support/stream.js';

const MiB = 2 ** 20;
/** More than the kernel holds for a reader that has stopped. */
const BEYOND_THE_KERNEL = 8;

const { cert, certFile, keyFile, remove } = await makeCertificate();
afterAll(remove);

const tls = { useSsl: true, sslCert: certFile, sslKey: keyFile };
const overTcp = (server, path, headers) => listen(server.url + path, headers);
const WAYS = {
  'the fast path': [{ fastPath: true }, overTcp],
  'public calls': [{ fastPath: false }, overTcp],
  TLS: [
    tls,
    async (server, path, headers) => {
      const [response] = await once(
        get(server.tlsUrl + path, { ca: cert, agent: false, headers }),
        'response',
      );
      onTestFinished(() => void response.destroy());
      return readStream(response, response.statusCode, response.headers);
    },
  ],
  'HTTP/2': [tls, (server, path, headers) => listenHttp2(connectHttp2(server.tlsUrl, cert), path, headers)],
};

/** Publishes numbered messages of a mebibyte, each in its own turn of the event loop. */
async function publishMebibytes(server, channel: string, count: number) {
  for (let index = 0; index < count; index++) {
    await server.publish(channel, `${index} `.padEnd(MiB, 'x'));
    await new Promise(setImmediate);
  }
}
const numbersOf = (data: string[]) => data.map((text) => Number.parseInt(text, 10));
const upTo = (count: number) => [...Array(count).keys()];
const cutsOf = async ({ url }) =>
  Number(/^\w*disconnects\w*\{reason="slow"\} (\d+)/m.exec(await (await fetch(`${url}/metrics`)).text())[1]);

describe.each(Object.entries(WAYS))('over %s', (_, [wayOptions, open]) => {
  const start = (options) => serve({ maxBufferBytes: 64 * MiB, ...wayOptions, ...options });
  async function stalled(server, channel: string) {
    const stream = await open(server, `/?channels=${channel}`);
    await stream.caughtUp();
    stream.response.pause();
    return stream;
  }

  test('over the total, the reader that owes most is cut, sees an error, and resumes whole', async () => {
    const server = await start({ maxTotalBufferBytes: 24 * MiB });
    const [little, much] = [await stalled(server, 'little'), await stalled(server, 'much')];
    await publishMebibytes(server, 'little', BEYOND_THE_KERNEL);
    await publishMebibytes(server, 'much', 30);
    expect(await statsOf(server)).toEqual({ little: 1 });
    expect(await cutsOf(server)).toBe(1);

    little.response.resume();
    expect(numbersOf(await little.take(BEYOND_THE_KERNEL))).toEqual(upTo(BEYOND_THE_KERNEL));
    much.response.resume();
    await much.ended();
    expect(much.response.errored).toBeInstanceOf(Error);
    const resumed = await open(server, '/?channels=much', { 'last-event-id': much.cursor });
    await resumed.caughtUp();
    expect(numbersOf([...much.data(), ...resumed.data()])).toEqual(upTo(30));
  });

  test('what several owe counts once, and what was read or cut counts no longer', async () => {
    const server = await start({ maxTotalBufferBytes: 20 * MiB });
    for (const leaves of [true, false, false]) {
      const streams = await Promise.all(upTo(4).map(() => stalled(server, 'a')));
      await publishMebibytes(server, 'a', 10);
      expect(await statsOf(server)).toEqual({ a: 4 });
      for (const stream of streams) {
        stream.response.resume();
        if (!leaves) await stream.take(10);
        stream.close();
      }
      await expect.poll(() => statsOf(server)).toEqual({});
    }
  });

  test('a reader that takes nothing is cut after --stall-timeout, and an idle one is not', async () => {
    const server = await start({ stallTimeout: 0.3 });
    await stalled(server, 'idle');
    await stalled(server, 'a');
    await publishMebibytes(server, 'a', BEYOND_THE_KERNEL);
    await expect.poll(() => statsOf(server)).toEqual({ idle: 1 });
  });

  test('what a reader owes when its link breaks is let go, and not joined for writing', async () => {
    const server = await start({});
    const { response } = await stalled(server, 'a');
    await publishMebibytes(server, 'a', 30);
    const peek = vi.spyOn(Backlog.prototype, 'peek');
    onTestFinished(() => peek.mockRestore());
    (response.session ?? response.socket).destroy();
    await expect.poll(() => statsOf(server)).toEqual({});
    expect(peek.mock.calls.length).toBeLessThan(5);
  });

  test('a replay that stalls is cut too', async () => {
    const server = await start({ stallTimeout: 0.3 });
    await publishMebibytes(server, 'a', 20);
    (await open(server, '/?channels=a&last=20')).response.pause();
    await expect.poll(() => cutsOf(server)).toBe(1);
  });
});

test('a reader that is behind for longer than --stall-timeout, but keeps taking, stays', async () => {
  const server = await serve({ stallTimeout: 2, maxBufferBytes: 64 * MiB });
  const stream = await listen(`${server.url}/?channels=a`);
  stream.response.pause();
  await publishMebibytes(server, 'a', 50);
  for (let taken = 5; taken <= 50; taken += 5) {
    stream.response.resume();
    await stream.take(taken);
    stream.response.pause();
    // The slowness is what is tested.
    await sleep(300);
  }
  expect(await statsOf(server)).toEqual({ a: 1 });
});

test('one reader may take a message that is larger than the total', async () => {
  const server = await serve({ maxTotalBufferBytes: MiB, maxMessageBytes: 16 * MiB });
  const stream = await listen(`${server.url}/?channels=a`);
  await server.publish('a', 'x'.repeat(16 * MiB));
  expect((await stream.take(1))[0]).toHaveLength(16 * MiB);
});

const ONE_USER = {
  app: (app) => app.authorize(() => ({ channels: ['a'], user: 'u' })),
  httpSecret: 's',
  publicStats: true,
};
const disconnect = ({ url }) => fetch(`${url}/disconnect?key=s&user=u`, { method: 'POST' });

test('a stream that has ended, and whose rest is never read, is closed', async () => {
  const server = await serve({ stallTimeout: 0.5, maxBufferBytes: 64 * MiB, ...ONE_USER });
  const client = await sendRaw(server.port, requestFor('/?channels=a'));
  await expect.poll(client.text).toContain('lastEventId');
  client.socket.pause();
  await publishMebibytes(server, 'a', BEYOND_THE_KERNEL);
  await disconnect(server);
  // A socket that the server has closed answers bytes with a reset.
  await expect.poll(() => [client.socket.write('x'), client.socket.destroyed][1]).toBe(true);
});

test('a stream that has ended is closed after 30 s, though its reader has not yet stalled', async () => {
  const server = await serve({ stallTimeout: 3600, keepAlive: 0.1, maxBufferBytes: 64 * MiB, ...ONE_USER });
  const client = await sendRaw(server.port, requestFor('/?channels=a'));
  await expect.poll(client.text).toContain('lastEventId');
  client.socket.pause();
  await publishMebibytes(server, 'a', BEYOND_THE_KERNEL);
  await disconnect(server);
  await expect.poll(() => statsOf(server)).toEqual({});
  vi.setSystemTime(Date.now() + 31_000);
  onTestFinished(() => void vi.useRealTimers());
  await expect.poll(() => [client.socket.write('x'), client.socket.destroyed][1]).toBe(true);
});

test('a stream that has ended is closed, though its reader keeps its own side open', async () => {
  const server = await serve({ keepAlive: 3600, ...ONE_USER });
  const socket = connect({ port: server.port, host: '127.0.0.1', allowHalfOpen: true }).on('error', () => {});
  onTestFinished(() => void socket.destroy());
  socket.write(requestFor('/?channels=a'));
  await once(socket, 'data');
  await Promise.all([once(socket, 'end'), disconnect(server)]);
  await expect.poll(() => [socket.write('x'), socket.destroyed][1]).toBe(true);
});

test('a reader that stalls is cut also when an earlier one has been, and none was left', async () => {
  const server = await serve({ stallTimeout: 0.3, maxBufferBytes: 64 * MiB });
  for (const cuts of [1, 2]) {
    const stream = await listen(`${server.url}/?channels=a`);
    stream.response.pause();
    await publishMebibytes(server, 'a', BEYOND_THE_KERNEL);
    await expect.poll(() => cutsOf(server)).toBe(cuts);
  }
});

test('a stream that is ended in the middle of a replay resumes whole', async () => {
  const server = await serve(ONE_USER);
  const earlier = await listen(`${server.url}/?channels=a`);
  await earlier.caughtUp();
  earlier.close();
  await publishMebibytes(server, 'a', 20);
  const ended = await listen(`${server.url}/?channels=a`, { 'last-event-id': earlier.cursor });
  await ended.take(1);
  ended.response.pause();
  await disconnect(server);
  await expect.poll(() => statsOf(server)).toEqual({});
  ended.response.resume();
  await ended.ended();
  expect(ended.data().length).toBeLessThan(20);

  const resumed = await listen(`${server.url}/?channels=a`, { 'last-event-id': ended.cursor });
  await resumed.caughtUp();
  expect(numbersOf([...ended.data(), ...resumed.data()])).toEqual(upTo(20));
});

test('a held poll whose answer is never read is cut', async () => {
  const server = await serve({ preset: 'push-relay', stallTimeout: 0.3, maxMessageBytes: 16 * MiB });
  const client = await sendRaw(server.port, requestFor('/subscribe?id=a'));
  client.socket.pause();
  await expect.poll(() => statsOf(server)).toEqual({ a: 1 });
  await server.publish('a', 'x'.repeat(16 * MiB));
  await expect.poll(() => [client.socket.write('\r\n'), client.socket.destroyed][1]).toBe(true);
});

test('HTTP/2 streams that are reset with NO_ERROR during a write are forgotten', async () => {
  const server = await serve(tls);
  const session = connectHttp2(server.tlsUrl, cert);
  const streams = await Promise.all(upTo(20).map(() => listenHttp2(session, '/?channels=a')));
  for (const { response } of streams) response.pause();
  await server.publish('a', 'x'.repeat(200_000));
  await expect.poll(() => streams.some(({ response }) => response.readableLength > 1000)).toBe(true);
  for (const { response } of streams) response.close(constants.NGHTTP2_NO_ERROR);
  await expect.poll(() => statsOf(server)).toEqual({});
});
