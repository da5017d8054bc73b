import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { constants } from 'node:http2';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import Fastify from 'fastify';
import { exportJWK } from 'jose';
import { expect, onTestFinished, test, vi } from 'vitest';
import { HttpBroker } from '../../brokers/http.js';
import { PendingCalls } from '../../src/base/waiting/pending-calls.js';
import { LocalConnectionLimits } from '../../src/delivery/admission/connection-limits.js';
import { CursorIssuer } from '../../src/hub/cursors/cursor-issuer.js';
import { BrokerError, createFanwire } from '../../src/index.js';
import { serveApplication } from '../auth/application.js';
import { bearer, JWT_SECRET, post, sign, trySubscribe } from '../auth/tokens.js';
import { outsider, ownRedis } from '../brokers/redis-nodes.js';
import { makeCertificate } from '../support/certificate.js';
import { serve } from '../support/fanwire.js';
import { heldBytes } from '../support/memory.js';
import { requestFor, sendRaw } from '../support/raw.js';
import { connectHttp2, listen } from '../support/stream.js';

const MIB = 2 ** 20;
const LARGE = 'x'.repeat(700_000);
const PAD = `pad=${LARGE}`;
/** Their heads alone come to 100 MiB. */
const CROWD = 150;

/** Something that answers only when the test, or its end, says so. */
function hung() {
  let answer = () => {};
  const answered = new Promise<void>((resolve) => {
    answer = resolve;
  });
  onTestFinished(() => answer());
  return { answered, answer };
}

let idleBytes = Infinity;

/** The crowd of the test before must be gone, or its going would hide the next. */
async function heldWhenIdle() {
  try {
    await expect.poll(heldBytes).toBeLessThan(idleBytes + 5 * MIB);
  } finally {
    idleBytes = heldBytes();
  }
  return idleBytes;
}

/** Sends a crowd of requests whose clients leave at once, and gives the MiB that the server keeps of them. */
async function keptOf({ port }, requestOf: (number: number) => string, count = CROWD) {
  const before = await heldWhenIdle();
  for (let number = 0; number < count; number++) {
    const socket = connect(port, '127.0.0.1').resume();
    await once(socket.end(requestOf(number)), 'close');
  }
  return (heldBytes() - before) / MIB;
}

const subscribing = (number) => requestFor(`/sse?channels=slow${number}&${PAD}`);

/** A plain broker that confirms `slow` topics, and takes publishes, only once it answers. */
async function onHungBroker(options = {}) {
  const { answered, answer } = hung();
  const published = [];
  const broker = Object.assign(new HttpBroker(), {
    kind: 'pubsub',
    subscribe: async (topic) => topic.startsWith('slow') && answered,
    publish: (message) => published.push(message) && answered,
  });
  const server = await serve({ httpSecret: 's', app: (app) => app.useBroker(broker), ...options });
  onTestFinished(() => answer());
  return { server, answer, published };
}

test('requests that wait for the broker have a total, and the oldest is told to come back', async () => {
  const { server, answer } = await onHungBroker();
  const oldest = trySubscribe(`${server.url}/sse?channels=slow`);
  const operator = fetch(`${server.url}/cursor?channels=slow&key=s`);
  const connections = async () => (await fetch(`${server.url}/metrics?key=s`)).text();
  await expect.poll(connections).toContain('fanwire_connections 2\n');
  expect(await keptOf(server, subscribing)).toBeLessThan(80);
  expect(await oldest).toBe('later');
  // One that was refused will try again, so it must not keep its slot.
  expect(Number(/fanwire_connections (\d+)/.exec(await connections())[1])).toBeLessThan(50);
  const newest = trySubscribe(`${server.url}/sse?channels=slow`);
  answer();
  expect([await newest, (await operator).status]).toEqual(['open', 200]);
  await expect.poll(connections).toContain('fanwire_connections 0\n');
});

test('requests that wait for a cursor have a total', async () => {
  const { answered } = hung();
  const take = vi.spyOn(CursorIssuer.prototype, 'take').mockImplementation(() => answered);
  onTestFinished(() => take.mockRestore());
  const server = await serve({ httpSecret: 's' });
  expect(await keptOf(server, () => requestFor(`/cursor?channels=a&${PAD}`))).toBeLessThan(80);
  expect(take).toHaveBeenCalledTimes(CROWD);
});

function postedForm(body: string, token?: string) {
  const headers = `Content-Type: application/x-www-form-urlencoded\r\nContent-Length: ${body.length}\r\n`;
  return (
    requestFor('/publish', 'POST', token ? `Authorization: Bearer ${token}\r\n${headers}` : headers) + body
  );
}

const TOKEN_REQUESTS = {
  subscriptions: (token) => requestFor(`/sse?channels=a&access_token=${token}&${PAD}`),
  publishes: (token) => requestFor(`/publish/a?access_token=${token}&${PAD}`, 'POST'),
  'publishes with the token in the body': (token) => postedForm(`channel=a&message=x&key=${token}${LARGE}`),
  'publishes with a large message in the body': (token) => postedForm(`channel=a&message=${LARGE}`, token),
  'publishes with another key in the body': (token) => postedForm(`channel=a&message=x&key=${LARGE}`, token),
};

/** A server that has fetched its key set once. The next fetch gets no answer. */
async function withHungKeySet() {
  const [known, unknown] = [0, 1].map(() => generateKeyPairSync('ec', { namedCurve: 'P-256' }));
  const keys = [{ ...(await exportJWK(known.publicKey)), kid: 'known' }];
  const provider = await serveApplication((response) => {
    if (provider.requests.length === 1) response.end(JSON.stringify({ keys }));
  });
  const server = await serve({ jwtJwksUrl: provider.url, authTimeout: 120 });
  const tokenOf = ({ privateKey }, kid) =>
    sign({ channels: ['a'], publish: ['a'] }, privateKey, { alg: 'ES256', kid });
  const good = bearer(await tokenOf(known, 'known'));
  expect(await trySubscribe(`${server.url}/sse?channels=a`, good)).toBe('open');
  return { server, provider, good, unknownKeyAs: (kid) => tokenOf(unknown, kid) };
}

test.each(Object.keys(TOKEN_REQUESTS))(
  '%s that wait for a key set have a total, and keep out nobody whose key is known',
  async (kind) => {
    const { server, good, unknownKeyAs } = await withHungKeySet();
    const token = await unknownKeyAs('unknown');
    // A body is kept beside its token, and has a total of its own.
    const most = kind.includes('body') ? 90 : 45;
    expect(await keptOf(server, () => TOKEN_REQUESTS[kind](token))).toBeLessThan(most);
    expect(await trySubscribe(`${server.url}/sse?channels=a`, good)).toBe('open');
    expect(await post(`${server.url}/publish/a`, good)).toBe(200);
  },
);

test('a new key under a known name that is pushed out of the wait gets no 401, which would end its client', async () => {
  const { server, provider, unknownKeyAs } = await withHungKeySet();
  const token = await unknownKeyAs('known');
  const oldest = trySubscribe(`${server.url}/sse?channels=a`, bearer(token));
  await expect.poll(() => provider.requests.length).toBe(2);
  await keptOf(server, () => TOKEN_REQUESTS.subscriptions(token), 40);
  expect(await oldest).toBe('later');
});

test.each(['subscriptions', 'publishes'])(
  "large %s in an application's authorizer have a total, and keep out no usual one",
  async (kind) => {
    const { answered, answer } = hung();
    const authorize = async (request) => {
      if (request.token === 'slow') await answered;
      return request.ctx && { channels: ['a'], publish: ['a'] };
    };
    const server = await serve({ app: (app) => app.authorize(authorize) });
    expect(await keptOf(server, () => TOKEN_REQUESTS[kind]('slow'))).toBeLessThan(45);
    const isServed = async (query) =>
      kind === 'publishes'
        ? (await post(`${server.url}/publish/a?${query}`, bearer('quick'))) === 200
        : (await trySubscribe(`${server.url}/sse?channels=a&${query}`)) === 'open';
    expect([await isServed('usual'), await isServed(PAD)]).toEqual([true, false]);
    answer();
    expect(await isServed(PAD)).toBe(true);
  },
);

/** A server whose authorizer keeps every request until the test is over. */
async function withHungAuthorizer(options = {}) {
  const { answered } = hung();
  const requests = [];
  const authorize = (request) => requests.push(request) && answered;
  onTestFinished(() => void requests.splice(0));
  return { requests, server: await serve({ app: (app) => app.authorize(authorize), ...options }) };
}

const CHUNKED = 'Transfer-Encoding: chunked\r\n';

test.each([
  ['trailers', `${requestFor('/sse?channels=a', 'GET', CHUNKED)}0\r\npad: ${LARGE}\r\n\r\n`],
  ['a large request', requestFor('/sse?channels=a') + requestFor(`/health?${LARGE.slice(300_000)}`)],
  ['many requests', requestFor('/sse?channels=a') + requestFor('/health').repeat(100)],
  [
    'refused publishes',
    requestFor('/publish/a?access_token=t', 'POST') +
      requestFor(`/publish/a?${LARGE.slice(696_000)}`, 'POST').repeat(40),
  ],
])('a request that waits does not keep %s that followed it, once its client has left', async (_, bytes) => {
  const { server, requests } = await withHungAuthorizer({ httpSecret: 's' });
  expect(await keptOf(server, () => bytes)).toBeLessThan(10);
  expect(requests.length).toBe(CROWD);
});

test('a publish does not overtake one that waits, though one between them was refused', async () => {
  const { answered, answer } = hung();
  const authorize = async ({ token }) => {
    if (token === 'slow') await answered;
    if (token === 'last') setImmediate(answer);
    return { channels: ['a'], publish: token === 'refused' ? [] : ['a'] };
  };
  const server = await serve({ httpSecret: 's', app: (app) => app.authorize(authorize) });
  const stream = await listen(`${server.url}/sse?channels=a`);
  const publishes = ['slow', 'refused', 'last'].map((token) =>
    postedForm(`channel=a&message=${token}`, token),
  );
  await sendRaw(server.port, publishes.join(''));
  expect(await stream.take(2)).toEqual(['slow', 'last']);
});

test('a request that waits does not keep its trailers on HTTP/2', async () => {
  const certificate = await makeCertificate();
  onTestFinished(certificate.remove);
  const tls = { useSsl: true, sslCert: certificate.certFile, sslKey: certificate.keyFile };
  const { server, requests } = await withHungAuthorizer(tls);
  const stream = connectHttp2(server.tlsUrl, certificate.cert)
    .request({ ':path': '/sse?channels=a' }, { endStream: false, waitForTrailers: true })
    .on('wantTrailers', () => stream.sendTrailers({ pad: 'large' }))
    .end();
  const trailers = () => JSON.stringify([requests[0]?.ctx.req.rawTrailers, requests[0]?.ctx.req.trailers]);
  await expect.poll(trailers).toContain('large');
  stream.close(constants.NGHTTP2_CANCEL);
  await expect.poll(trailers).not.toContain('large');
});

test.each([
  [
    'an unread body',
    requestFor('/sse?channels=a', 'GET', 'Content-Length: 60000\r\n') + LARGE.slice(0, 60_000),
    1400,
  ],
  ['the fields of its query', requestFor(`/sse?channels=a${'&ab'.repeat(9990)}`), 500],
])('a request that waits counts %s', async (_, bytes, count) => {
  const { server, requests } = await withHungAuthorizer();
  expect(await keptOf(server, () => bytes, count)).toBeLessThan(80);
  expect(requests.length).toBeGreaterThan(50);
});

test('requests that wait for a slot have a total, and a slot that comes too late is given back', async () => {
  const { answered, answer } = hung();
  const { prototype } = LocalConnectionLimits;
  const { take } = prototype;
  // As a worker's does, which asks the primary.
  prototype.take = function (address) {
    return answered.then(() => take.call(this, address));
  };
  onTestFinished(() => {
    prototype.take = take;
  });
  const server = await serve({ maxConnections: 100 });
  expect(await keptOf(server, subscribing)).toBeLessThan(80);
  answer();
  await expect.poll(() => trySubscribe(`${server.url}/sse?channels=a`)).toBe('open');
});

test('a stream that waits for the log to be read does not keep what its client gave as cursors', async () => {
  const { server, pause } = await onHungRedis({ broker: 'redis-stream' });
  await expect.poll(async () => (await fetch(`${server.url}/ready`)).status).toBe(200);
  await pause();
  const unseen = 'zzzzzzzzz.0.1.0';
  const fresh = Array.from({ length: 2500 }, (_, number) => String(number).padEnd(250, 'x'));
  const queries = [`reach=${unseen}&lastEventId=${LARGE}`, `lastEventId=${unseen}&fresh=${fresh}`];
  const before = await heldWhenIdle();
  for (let number = 0; number < 100; number++) {
    const { socket } = await sendRaw(server.port, requestFor(`/sse?channels=a&${queries[number % 2]}`));
    await once(socket, 'data');
  }
  // Without the fast path, a stream keeps its head within another total.
  await expect
    .poll(() => (heldBytes() - before) / MIB)
    .toBeLessThan(process.env.TEST_FAST_PATH === '0' ? 100 : 10);
});

test('requests that wait for --auth-url have a total', async () => {
  const application = await serveApplication(() => {});
  const server = await serve({ authUrl: application.url, authTimeout: 120 });
  expect(await keptOf(server, subscribing)).toBeLessThan(45);
  await expect.poll(() => application.requests.length).toBeGreaterThan(20);
});

/** Redis answers nothing until the test is over, and the server does not give it up. */
async function onHungRedis(options) {
  const redis = await ownRedis();
  const server = await serve({ redisUrl: redis.url, brokerHeartbeat: 120, ...options });
  const pause = async () => {
    await outsider(redis.url).call('CLIENT', 'PAUSE', 120_000);
    onTestFinished(() => redis.stop());
  };
  return { server, pause };
}

test('requests that wait for grants in Redis have a total, which leaves publishers alone', async () => {
  const { server, pause } = await onHungRedis({ redisGrants: 'app', jwtSecret: JWT_SECRET });
  await pause();
  const usual = `/sse?channels=a&access_token=opaque&pad=${'x'.repeat(30_000)}`;
  expect(await keptOf(server, () => requestFor(usual), 2000)).toBeLessThan(80);
  expect(await trySubscribe(`${server.url}/sse?channels=a&access_token=opaque`)).toBe('later');
  expect(await post(`${server.url}/publish/a`, bearer(await sign({ publish: ['a'] })))).toBe(200);
});

test("requests that wait for Redisse's history have a total, and the newest is told to come back", async () => {
  const { server, pause } = await onHungRedis({ preset: 'redisse' });
  const accept = { Accept: 'text/event-stream' };
  // The channel lingers, so later requests wait only for its history.
  await (await fetch(`${server.url}/redisse/?a`, { headers: accept })).body.cancel();
  await pause();
  const request = requestFor(`/redisse/?a&${PAD}`, 'GET', 'Accept: text/event-stream\r\n');
  expect(await keptOf(server, () => request)).toBeLessThan(45);
  expect(await trySubscribe(`${server.url}/redisse/?a&${PAD}`, accept)).toBe('later');
});

test("requests that wait for push-stream's events channel have a total", async () => {
  const { server } = await onHungBroker({
    pushStream: true,
    pushStreamRoutes: [{ path: '/sub', subscriber: 'streaming' }],
    pushStreamSettings: { eventsChannelId: 'events', allowConnectionsToEventsChannel: true },
  });
  const kept = await keptOf(server, (number) => requestFor(`/sub/new${number}/events?${PAD}`));
  expect(kept).toBeGreaterThan(10);
  expect(kept).toBeLessThan(45);
});

test("push-relay's claim of a channel waits without its request", async () => {
  const { server, published } = await onHungBroker({
    preset: 'push-relay',
    pushRelayRoutes: [{ path: '/sub', subscriber: 'long-poll', subscriberConcurrency: 'last' }],
  });
  expect(
    await keptOf(server, (number) => requestFor(`/sub?id=a-long-channel-name-${number}&${PAD}`)),
  ).toBeLessThan(10);
  expect(published.length).toBe(CROWD);
});

test('calls that never end stop counting in the end', () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const calls = new PendingCalls('a test');
  calls.run(64 * MIB, () => new Promise(() => {}));
  vi.advanceTimersByTime(595_000);
  expect(() => calls.run(1, () => 'called')).toThrow('too many requests wait for a test');
  vi.advanceTimersByTime(10_000);
  expect(calls.run(1, () => 'called')).toBe('called');
});

test('a crowd of small publishes of unknown length fits in an authorizer, also beside a crowd of subscribers', async () => {
  const { answered, answer } = hung();
  let asked = 0;
  const authorize = async () => {
    asked++;
    await answered;
    return { channels: ['a'], publish: ['a'] };
  };
  const server = await serve({ httpSecret: 's', app: (app) => app.authorize(authorize) });
  await keptOf(server, subscribing, 40);
  const chunked = (path, body) =>
    `${requestFor(path, 'POST', `Authorization: Bearer t\r\n${CHUNKED}`)}${body.length.toString(16)}\r\n${body}\r\n0\r\n\r\n`;
  const requests = [
    ...Array(300).fill(chunked('/publish', '{"channel":"a","message":"x"}')),
    ...Array(300).fill(chunked('/publish/a', 'x')),
  ];
  const [clients, askedBefore] = [[], asked];
  for (const request of requests) clients.push(await sendRaw(server.port, request));
  const refused = () => clients.filter((client) => client.text() !== '').length;
  await expect.poll(() => asked - askedBefore + refused()).toBe(600);
  expect(refused()).toBe(0);
  answer();
  await expect.poll(() => clients.filter((client) => client.text().includes(' 200 ')).length).toBe(600);
});

test('refused publishes that wait their turn in a pipeline do not cost it the valid ones', async () => {
  const { answered, answer } = hung();
  const authorize = async ({ token }) => {
    if (token === 'slow') await answered;
    if (token === 'refused') refusals++;
    return { channels: ['a'], publish: token === 'refused' ? [] : ['a'] };
  };
  let refusals = 0;
  const server = await serve({ httpSecret: 's', app: (app) => app.authorize(authorize) });
  const stream = await listen(`${server.url}/sse?channels=a`);
  const publishing = (token, body) =>
    requestFor(`/publish/a?access_token=${token}`, 'POST', `Content-Length: ${body.length}\r\n`) + body;
  const refused = publishing('refused', LARGE.slice(0, 100_000)).repeat(10);
  const client = await sendRaw(server.port, publishing('slow', 'first') + refused + publishing('t', 'last'));
  await expect.poll(() => refusals).toBeGreaterThan(5);
  // Only time shows this: the rest of a refused body is given two seconds, and here the server is not reading it.
  expect(await Promise.race([client.closed, sleep(2500, 'open')])).toBe('open');
  answer();
  expect(await stream.take(2)).toEqual(['first', 'last']);
});

test("Fastify's made-up requests can wait for an authorizer and for the broker", async () => {
  const subscribe = async (topic) => {
    if (topic === 'barred') throw new BrokerError('refused', 'not allowed');
  };
  const broker = Object.assign(new HttpBroker(), { kind: 'pubsub', subscribe });
  const app = (app) => {
    app.useBroker(broker);
    app.authorize(async () => ({ channels: ['barred'], publish: ['a'] }));
  };
  const fanwire = await createFanwire({ httpSecret: 's', logLevel: 'silent', app });
  onTestFinished(() => fanwire.close());
  const host = Fastify().addHook('onRequest', fanwire.handler('/e'));
  const published = await host.inject({
    method: 'POST',
    url: '/e/publish/a',
    headers: bearer('t'),
    body: 'x',
  });
  const subscribed = await host.inject('/e/sse?channels=barred');
  expect([published.statusCode, subscribed.statusCode]).toEqual([200, 403]);
});
