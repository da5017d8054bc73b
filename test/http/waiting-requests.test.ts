import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import { exportJWK } from 'jose';
import { expect, onTestFinished, test, vi } from 'vitest';
import { HttpBroker } from '../../brokers/http.js';
import { PendingCalls } from '../../src/base/pending-calls.js';
import { CursorIssuer } from '../../src/hub/cursors/cursor-issuer.js';
import { serveApplication } from '../auth/application.js';
import { bearer, JWT_SECRET, post, sign, trySubscribe } from '../auth/tokens.js';
import { outsider, ownRedis } from '../brokers/redis-nodes.js';
import { serve } from '../support/fanwire.js';
import { heldBytes } from '../support/memory.js';
import { requestFor } from '../support/raw.js';

const MIB = 2 ** 20;
const PAD = `pad=${'x'.repeat(700_000)}`;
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

/** Sends a crowd of requests whose clients leave at once, and gives the MiB that the server keeps of them. */
async function keptOf({ port }, requestOf: (number: number) => string, count = CROWD) {
  // The crowd of the test before must be gone, or its going would hide this one.
  await expect.poll(heldBytes).toBeLessThan(idleBytes + 5 * MIB);
  idleBytes = heldBytes();
  for (let number = 0; number < count; number++) {
    const socket = connect(port, '127.0.0.1').resume();
    await once(socket.end(requestOf(number)), 'close');
  }
  const kept = (heldBytes() - idleBytes) / MIB;
  expect(kept, 'the requests did not wait').toBeGreaterThan(10);
  return kept;
}

const subscribing =
  (more = '') =>
  (number) =>
    requestFor(`/sse?channels=slow${number}${more}&${PAD}`);

/** A plain broker that confirms `slow` topics, and takes publishes, only once it answers. */
async function onHungBroker(options = {}) {
  const { answered, answer } = hung();
  const broker = Object.assign(new HttpBroker(), {
    kind: 'pubsub',
    subscribe: async (topic) => topic.startsWith('slow') && answered,
    publish: () => answered,
  });
  const server = await serve({ httpSecret: 's', app: (app) => app.useBroker(broker), ...options });
  onTestFinished(() => answer());
  return { server, answer };
}

test('requests that wait for the broker have a total, and the oldest is told to come back', async () => {
  const { server, answer } = await onHungBroker();
  const oldest = trySubscribe(`${server.url}/sse?channels=slow`);
  const operator = fetch(`${server.url}/cursor?channels=slow&key=s`);
  const connections = async () => (await fetch(`${server.url}/metrics?key=s`)).text();
  await expect.poll(connections).toContain('fanwire_connections 2\n');
  expect(await keptOf(server, subscribing())).toBeLessThan(70);
  expect(await oldest).toBe('later');
  // Each has its slot until the broker has answered.
  expect(await connections()).toContain(`fanwire_connections ${CROWD + 2}\n`);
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
  expect(await keptOf(server, () => requestFor(`/cursor?channels=a&${PAD}`))).toBeLessThan(70);
  expect(take).toHaveBeenCalledTimes(CROWD);
});

const TOKEN_REQUESTS = {
  subscriptions: (token) => requestFor(`/sse?channels=a&access_token=${token}&${PAD}`),
  publishes: (token) => requestFor(`/publish/a?access_token=${token}&${PAD}`, 'POST'),
  'publishes with the token in the body': (token) => {
    const body = `channel=a&message=x&key=${token}${'A'.repeat(700_000)}`;
    const headers = `Content-Type: application/x-www-form-urlencoded\r\nContent-Length: ${body.length}\r\n`;
    return requestFor('/publish', 'POST', headers) + body;
  },
};

test.each(Object.keys(TOKEN_REQUESTS))(
  '%s that wait for a key set have a total, and keep out nobody whose key is known',
  async (kind) => {
    const [known, unknown] = [0, 1].map(() => generateKeyPairSync('ec', { namedCurve: 'P-256' }));
    const keys = [{ ...(await exportJWK(known.publicKey)), kid: 'known' }];
    const provider = await serveApplication((response) => {
      if (provider.requests.length === 1) response.end(JSON.stringify({ keys }));
    });
    const server = await serve({ jwtJwksUrl: provider.url, authTimeout: 120 });
    const claims = { channels: ['a'], publish: ['a'] };
    const good = bearer(await sign(claims, known.privateKey, { alg: 'ES256', kid: 'known' }));
    expect(await trySubscribe(`${server.url}/sse?channels=a`, good)).toBe('open');
    // Under a known `kid`, a key that has not been fetched yet. It must not get the 401 that ends a client for good.
    const renewed = bearer(await sign(claims, unknown.privateKey, { alg: 'ES256', kid: 'known' }));
    const oldest = trySubscribe(`${server.url}/sse?channels=a`, renewed);
    await expect.poll(() => provider.requests.length).toBe(2);

    const token = await sign(claims, unknown.privateKey, { alg: 'ES256', kid: 'unknown' });
    // A body is kept beside its token, and has a total of its own.
    expect(await keptOf(server, () => TOKEN_REQUESTS[kind](token))).toBeLessThan(
      kind.includes('body') ? 102 : 38,
    );
    expect(await oldest).toBe('later');
    expect(await trySubscribe(`${server.url}/sse?channels=a`, good)).toBe('open');
    expect(await post(`${server.url}/publish/a`, good)).toBe(200);
  },
);

test.each(['subscriptions', 'publishes'])(
  "large %s in an application's authorizer have a total, and keep out no usual one",
  async (kind) => {
    const { answered, answer } = hung();
    const authorize = async (request) => {
      if (request.token === 'slow') await answered;
      return request.ctx && { channels: ['a'], publish: ['a'] };
    };
    const server = await serve({ app: (app) => app.authorize(authorize) });
    expect(await keptOf(server, () => TOKEN_REQUESTS[kind]('slow'))).toBeLessThan(38);
    const large = () => trySubscribe(`${server.url}/sse?channels=a&${PAD}`);
    expect([await trySubscribe(`${server.url}/sse?channels=a`), await large()]).toEqual(['open', 'later']);
    answer();
    expect(await large()).toBe('open');
  },
);

test('requests that wait for --auth-url have a total', async () => {
  const application = await serveApplication(() => {});
  const server = await serve({ authUrl: application.url, authTimeout: 120 });
  expect(await keptOf(server, subscribing())).toBeLessThan(38);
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
  expect(await keptOf(server, () => requestFor(usual), 2000)).toBeLessThan(70);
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
  expect(await keptOf(server, () => request)).toBeLessThan(38);
  expect(await trySubscribe(`${server.url}/redisse/?a&${PAD}`, accept)).toBe('later');
});

test.each([
  [
    "push-stream's events channel",
    '/sub/new{n}/events?',
    {
      pushStream: true,
      pushStreamRoutes: [{ path: '/sub', subscriber: 'streaming' }],
      pushStreamSettings: { eventsChannelId: 'events', allowConnectionsToEventsChannel: true },
    },
  ],
  [
    "push-relay's claim of a channel",
    '/sub?id=a{n}&',
    {
      preset: 'push-relay',
      pushRelayRoutes: [{ path: '/sub', subscriber: 'long-poll', subscriberConcurrency: 'last' }],
    },
  ],
])('requests that wait for %s have a total', async (_, path, options) => {
  const { server } = await onHungBroker(options);
  expect(await keptOf(server, (number) => requestFor(path.replace('{n}', number) + PAD))).toBeLessThan(38);
});

test('calls that never end stop counting in the end', () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const calls = new PendingCalls('a test');
  calls.run(64 * MIB, () => new Promise(() => {}));
  vi.advanceTimersByTime(70_000);
  expect(() => calls.run(1, () => 'called')).toThrow('too many requests wait for a test');
  vi.advanceTimersByTime(10_000);
  expect(calls.run(1, () => 'called')).toBe('called');
});
