import { once } from 'node:events';
import { connect as connectSession } from 'node:http2';
import { connect as connectTls } from 'node:tls';
import { afterAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { HttpBroker } from '../../brokers/http.js';
import { BodyPool } from '../../src/http/request/body-pool.js';
import { makeCertificate } from '../support/certificate.js';
import { serve, statsOf } from '../support/fanwire.js';
import { requestFor, sendRaw } from '../support/raw.js';
import { connectHttp2, listen, listenHttp2 } from '../support/stream.js';

// Small totals, so that a few clients fill them.
vi.mock('../../src/http/limits.js', async (original) => ({
  ...(await original()),
  MAX_IDLE_CONNECTIONS: 20,
  MAX_TOTAL_HEAD_BYTES: 200_000,
  MAX_TOTAL_PIPELINED_BYTES: 8_000_000,
  MAX_TOTAL_BODY_BYTES: 4_000_000,
  MAX_UNFINISHED_BODIES: 16,
  MAX_TLS_HANDSHAKES: 5,
  MAX_IDLE_SESSIONS: 5,
  MAX_TOTAL_WAITING_REQUEST_BYTES: 1_000_000,
  MAX_TOTAL_UNREAD_ANSWER_BYTES: 50_000,
}));

const { cert, certFile, keyFile, remove } = await makeCertificate();
afterAll(remove);

const SECRET = 'Authorization: Bearer secret\r\n';
const isOpen = ({ socket }) => !socket.closed;
const openAmong = (clients) => clients.filter(isOpen).length;

/** A server with a subscriber, and a check that all who behave are still served. */
async function crowdable(options = {}) {
  const server = await serve({
    httpSecret: 'secret',
    publicStats: true,
    maxChannelsPerConnection: 10,
    useSsl: true,
    sslCert: certFile,
    sslKey: keyFile,
    ...options,
  });
  const stream = await listen(`${server.url}/?channels=a`);
  /** On a connection of its own, which then closes. Whatever was sent before has been read when it returns. */
  const ask = async (path, method = 'GET', body = '') => {
    const headers = `Connection: close\r\nContent-Length: ${body.length}\r\n`;
    return (await (await sendRaw(server.port, requestFor(path, method, headers) + body)).closed).slice(9, 12);
  };
  return {
    ...server,
    tlsPort: Number(new URL(server.tlsUrl).port),
    ask,
    async crowd(count, bytes, port = server.port) {
      const clients = [];
      while (clients.length < count) {
        clients.push(await sendRaw(port, bytes));
        await ask('/health');
      }
      return clients;
    },
    async requireServing() {
      const newcomer = await listen(`${server.url}/?channels=a`);
      expect(await ask('/health')).toBe('200');
      expect(
        await ask('/publish', 'POST', `key=secret&channel=a&message=fine&pad=${'x'.repeat(200_000)}`),
      ).toBe('200');
      expect([await stream.take(1), await newcomer.take(1)]).toEqual([['fine'], ['fine']]);
    },
  };
}

/** Moves the clock that the timeouts read. Their timers run as usual. */
function skipSeconds(seconds: number) {
  const now = performance.now.bind(performance);
  const spy = vi.spyOn(performance, 'now').mockImplementation(() => now() + seconds * 1000);
  onTestFinished(() => spy.mockRestore());
}

describe.each([true, false])('with fastPath %s', (fastPath) => {
  test.each([
    ['say nothing', ''],
    ['were answered', requestFor('/health')],
    ['were refused', requestFor('/nowhere')],
  ])('of too many connections that %s, the oldest are closed', async (_, bytes) => {
    const { crowd, requireServing } = await crowdable({ fastPath });
    const clients = await crowd(30, bytes);
    await expect.poll(() => openAmong(clients.slice(0, 10))).toBe(0);
    expect(openAmong(clients.slice(-15))).toBe(15);
    await requireServing();
  });

  const unfinished = `GET /?${'x'.repeat(45_000)}`;
  test.each([
    ['alone', unfinished],
    ['behind a request', requestFor('/health') + unfinished],
    [
      'behind a body',
      requestFor('/publish/b', 'POST', `${SECRET}Content-Length: 99999\r\n`) +
        'x'.repeat(99_999) +
        unfinished,
    ],
  ])('of too many large heads %s, the oldest get a 503', async (_, bytes) => {
    const { crowd, requireServing } = await crowdable({ fastPath });
    const clients = await crowd(8, bytes);
    await expect
      .poll(() => clients.map(isOpen), { timeout: 8000 })
      .toEqual([false, false, false, false, true, true, true, true]);
    expect(clients[0].text()).toMatch(/HTTP\/1.1 503 .*Retry-After: 1.*send it again/s);
    await requireServing();
  });

  test('finished heads and bodies do not count, however large', async () => {
    const { crowd } = await crowdable({ fastPath });
    const chunked = requestFor('/publish/b', 'POST', `${SECRET}Transfer-Encoding: chunked\r\n`);
    const clients = [
      ...(await crowd(6, requestFor(`/?channels=b&pad=${'x'.repeat(45_000)}`))),
      ...(await crowd(6, `${chunked}20000\r\n${'x'.repeat(0x20000)}`)),
    ];
    expect(openAmong(clients)).toBe(12);
  });

  test('a large head that came in parts stops counting once it is finished', async () => {
    const { crowd } = await crowdable({ fastPath });
    const request = requestFor(`/health?${'x'.repeat(45_000)}`);
    const clients = [];
    while (clients.length < 6) {
      const [client] = await crowd(1, request.slice(0, -2));
      client.socket.write(request.slice(-2));
      await expect.poll(client.text).toMatch(/^HTTP\/1.1 200 /);
      clients.push(client);
    }
    expect(openAmong(clients)).toBe(6);
  });

  test('a pipeline waits for a slow broker, unread, and is then served whole', async () => {
    const broker = new HttpBroker();
    const confirmations = [];
    broker.publish = () => new Promise((confirm) => confirmations.push(confirm));
    const { crowd } = await crowdable({ fastPath, app: (app) => app.useBroker(broker) });
    const [client] = await crowd(
      1,
      `${requestFor('/publish/b', 'POST', `${SECRET}Content-Length: 1\r\n`)}x`.repeat(4000),
    );
    await crowd(5, '');
    expect(confirmations.length).toBeLessThan(1000);
    broker.publish = async () => {};
    for (const confirm of confirmations) confirm();
    await expect.poll(() => client.text().split('200 OK').length - 1).toBe(4000);
  });
});

test('requests behind an endless answer are not served, and too many of them close the oldest connections', async () => {
  const server = await crowdable();
  const clients = await server.crowd(5, requestFor('/?channels=b').repeat(600));
  await expect.poll(() => clients.map(isOpen)).toEqual([false, false, true, true, true]);
  await expect.poll(() => statsOf(server)).toEqual({ a: 1, b: 3 });
  await server.requireServing();
});

test('pipelined requests are all answered', async () => {
  const [client] = await (await crowdable()).crowd(1, requestFor('/health').repeat(300));
  await expect.poll(() => client.text().split('200 OK').length - 1).toBe(300);
});

test.each([
  ['many', 20, '', '/publish/b', 'x'.repeat(9)],
  ['large', 8, 'x'.repeat(900_000), '/publish', 'channel=b&message=x'],
])('%s unfinished bodies push out the oldest, but not a publisher’s', async (_, count, start, path, body) => {
  const { crowd, requireServing } = await crowdable();
  const [publisher] = await crowd(1, requestFor(path, 'POST', `${SECRET}Content-Length: ${body.length}\r\n`));
  const clients = await crowd(count, requestFor('/publish', 'POST', 'Content-Length: 999999\r\n') + start);
  for (const { text } of clients.slice(0, 4)) await expect.poll(text).toMatch(/^HTTP\/1.1 503 /);
  expect(clients.at(-1).text()).toBe('');
  publisher.socket.write(body);
  await expect.poll(publisher.text).toMatch(/^HTTP\/1.1 200 /);
  await requireServing();
});

test('bodies that wait for an authorizer count too', async () => {
  const app = (app) => app.authorize(() => new Promise(() => {}));
  const { crowd } = await crowdable({ app, publicChannels: ['a'] });
  const clients = await crowd(17, `${requestFor('/publish', 'POST', 'Content-Length: 9\r\n')}key=token`);
  await expect.poll(clients[0].text).toMatch(/^HTTP\/1.1 503 /);
});

test('bodies are parsed one at a time, and too many that wait push out the oldest', async () => {
  const pool = new BodyPool(4_000_000);
  const turns = [];
  const parse = async (name) => {
    for (const hasHadTurn of [false, true])
      await pool.nextTurn(1_000_000, hasHadTurn).then(() => turns.push(name));
  };
  const results = await Promise.allSettled([...'abcde'].map(parse));
  expect(results[0]).toMatchObject({ reason: { status: 503 } });
  expect(turns.join('')).toBe('bbccddee');
});

test('of too many TLS handshakes the oldest are closed, and those that are done do not count', async () => {
  const { crowd, tlsPort, tlsUrl, requireServing } = await crowdable();
  const done = connectTls({ host: '127.0.0.1', port: tlsPort, ca: cert }).on('error', () => {});
  onTestFinished(() => void done.destroy());
  await once(done, 'secureConnect');
  done.write(requestFor('/?channels=b'));
  await once(done, 'data');
  const clients = await crowd(8, '\x16\x03\x01', tlsPort);
  await expect.poll(() => openAmong(clients), { timeout: 8000 }).toBe(5);
  expect([isOpen(clients[0]), done.closed]).toEqual([false, false]);
  expect((await listenHttp2(connectHttp2(tlsUrl, cert), '/health')).status).toBe(200);
  await requireServing();
});

test.each([false, true])(
  'of too many idle HTTP/2 sessions (used: %s) the oldest are closed',
  async (isUsed) => {
    const { tlsUrl, publish } = await crowdable();
    const subscribed = connectHttp2(tlsUrl, cert);
    const stream = await listenHttp2(subscribed, '/?channels=b');
    // A request that ends beside a stream does not make the session idle.
    if (isUsed) await (await listenHttp2(subscribed, '/health')).ended();
    const sessions = [];
    while (sessions.length < 8) {
      const session = connectHttp2(tlsUrl, cert).on('error', () => {});
      await once(session, 'remoteSettings');
      if (isUsed) await (await listenHttp2(session, '/health')).ended();
      sessions.push(session);
    }
    await expect
      .poll(() => sessions.map(({ destroyed }) => destroyed).join())
      .toBe('true,true,true,false,false,false,false,false');
    await publish('b', 'x');
    expect(await stream.take(1)).toEqual(['x']);
  },
);

test('HTTP/2 requests that have had their turn no longer count as waiting', async () => {
  const { tlsUrl, publish } = await crowdable();
  const session = connectHttp2(tlsUrl, cert);
  const streams = [];
  // At least half of each crowd has to wait. One crowd fits the total, and all of them together do not.
  while (streams.length < 800) {
    const crowd = Array.from({ length: 200 }, () => listenHttp2(session, '/?channels=b'));
    streams.push(...(await Promise.all(crowd)));
  }
  await publish('b', 'x');
  for (const stream of streams) expect(await stream.take(1)).toEqual(['x']);
});

test('HTTP/2 answers that are not taken are cancelled, but polls that are answered together all arrive', async () => {
  const { tlsUrl, publish } = await crowdable();
  const stalled = connectSession(tlsUrl, { ca: cert, settings: { initialWindowSize: 0 } }).on(
    'error',
    () => {},
  );
  onTestFinished(() => stalled.destroy());
  await once(stalled, 'localSettings');
  const streams = Array.from({ length: 30 }, () =>
    stalled.request({ ':path': '/health' }).on('error', () => {}),
  );
  await expect.poll(() => streams.filter(({ closed }) => !closed).length).toBe(11);

  const session = connectHttp2(tlsUrl, cert);
  const polls = await Promise.all(streams.map(() => listenHttp2(session, '/?channels=b&polling')));
  await publish('b', 'x');
  for (const poll of polls) expect(await poll.take(1)).toEqual(['x']);
});

test('HTTP/2 has the limits on heads, and a body that is reset is not published', async () => {
  const { tlsUrl, requireServing } = await crowdable({ maxChannelsPerConnection: 500 });
  const session = connectHttp2(tlsUrl, cert);
  expect((await listenHttp2(session, `/health?${'&'.repeat(10_000)}`)).status).toBe(413);
  const abort = new AbortController();
  const request = session.request(
    { ':method': 'POST', ':path': '/publish/a?key=secret' },
    { signal: abort.signal },
  );
  await new Promise((resolve) => request.on('error', () => {}).write('half', resolve));
  await listenHttp2(session, '/health');
  abort.abort();
  // This one is reset with no error code.
  const other = session.request({ ':method': 'POST', ':path': '/publish/a?key=secret' });
  await new Promise((resolve) => other.on('error', () => {}).write('half', resolve));
  await listenHttp2(session, '/health');
  other.destroy();
  await listenHttp2(session, '/health');
  await requireServing();
});

test('whatever waits is closed when its time is up, and subscribers stay', async () => {
  const { crowd, tlsPort, tlsUrl, requireServing } = await crowdable();
  const session = connectHttp2(tlsUrl, cert).on('error', () => {});
  await once(session, 'remoteSettings');
  const clients = [
    ...(await crowd(1, `${requestFor('/health')}\r\n`)),
    ...(await crowd(1, requestFor('/?channels=b') + requestFor('/health'))),
    ...(await crowd(1, '\x16', tlsPort)),
  ];
  skipSeconds(86);
  await expect.poll(() => [openAmong(clients), session.destroyed], { timeout: 8000 }).toEqual([0, true]);
  await requireServing();
});
