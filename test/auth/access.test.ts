import { randomUUID } from 'node:crypto';
import { describe, expect, onTestFinished, test } from 'vitest';
import { CONTROL_CHANNEL } from '../../brokers/topic.js';
import { startCommand } from '../support/command.js';
import { serve } from '../support/fanwire.js';
import { startRedis } from '../support/redis.js';
import { listen } from '../support/stream.js';
import { serveApplication } from './application.js';
import { bearer, JWT_SECRET, post, sign, trySubscribe } from './tokens.js';
import { watchRequest } from './watch-request.js';

test('with no authorizer names are open and wildcards are not; with one, only public channels are', async () => {
  const open = await serve();
  expect(await trySubscribe(`${open.url}/sse?channels=a`)).toBe('open');
  expect(await trySubscribe(`${open.url}/sse?channels=a*`)).toMatch(/^403 .*--wildcards/);
  const { url } = await serve({ jwtSecret: JWT_SECRET, publicChannels: ['news.*'] });
  expect(await trySubscribe(`${url}/sse?channels=news.1`, bearer('stale'))).toBe('open');
  for (const closed of ['news', 'news.*', 'news.1,a', '']) {
    expect(await trySubscribe(`${url}/sse?channels=${closed}`), closed).toMatch(/^401 /);
  }
  expect(await trySubscribe(`${url}/sse?channels=a*`, bearer(await sign({ channels: ['a**'] })))).toMatch(
    /^403 /,
  );
});

test.each([
  ['a string for a list', () => ({ channels: 'a' }), /^later/],
  ['an error', () => Promise.reject(new Error('down')), /^later/],
  ['an expiry that is no time', () => ({ channels: ['a'], expiresAt: Number.NaN }), /^401 /],
  ['nothing, which leaves it to the next', () => undefined, /^open/],
])("an application's authorizer that gives %s", async (_, authorizer, answer) => {
  const { url } = await serve({ jwtSecret: JWT_SECRET, app: (app) => app.authorize(authorizer as never) });
  expect(await trySubscribe(`${url}/sse?channels=a`, bearer(await sign({ channels: ['a'] })))).toMatch(
    answer,
  );
});

test('a publish claim covers its channels only, and never comes from the cookie', async () => {
  const { url, publish } = await serve({ jwtSecret: JWT_SECRET, publicChannels: ['*'] });
  const token = await sign({ channels: ['*'], publish: ['a', 'b.*'] });
  const stream = await listen(`${url}/sse?channels=*`, bearer(token));
  const batch = JSON.stringify(['a', 'c'].map((channel) => ({ channel, message: 'batch' })));
  expect(await post(`${url}/publish/a`, bearer(token), 'header')).toBe(200);
  expect(await post(`${url}/publish/b.1?access_token=${token}`, {}, 'query')).toBe(200);
  expect(await post(`${url}/publish`, {}, `key=${token}&channel=a&message=key`)).toBe(200);
  expect(await post(`${url}/publish/ab`, bearer(token))).toBe(403);
  expect(await post(`${url}/publish`, bearer(token), batch)).toBe(403);
  expect(await post(`${url}/publish/a`, { Cookie: `fanwire_token=${token}` })).toBe(403);
  expect(await post(`${url}/publish/a?key=x`, { Cookie: `fanwire_token=${token}` })).toBe(403);
  expect(await post(`${url}/publish/a`, bearer(await sign({ channels: ['a'] })))).toBe(403);
  expect(await post(`${url}/publish/a`, bearer(await sign({ publish: ['a'], exp: 1 })))).toBe(401);
  await publish('a', 'last');
  expect(await stream.take(4)).toEqual(['header', 'query', 'key', 'last']);
});

test.each(['redis', 'redis-stream'] as const)(
  '/disconnect reaches every node on %s, and no token reads or writes the control message',
  async (broker) => {
    const redis = await startRedis();
    onTestFinished(redis.stop);
    const name = randomUUID();
    const options = {
      broker,
      redisUrl: redis.url,
      redisPrefix: name,
      redisStream: name,
      httpSecret: 'operator',
    };
    const node = () => serve({ ...options, jwtSecret: JWT_SECRET });
    const [{ url, publish }, other] = [await node(), await node()];
    const ann = bearer(await sign({ sub: 'ann', channels: ['a'] }));
    const bob = bearer(await sign({ sub: 'ann2', channels: ['*'], publish: ['*'] }));
    const anns = [await listen(`${url}/sse`, ann), await listen(`${other.url}/sse`, ann)];
    const bobs = await listen(`${other.url}/sse`, bob);

    const control = '{"type":"disconnect","user":"ann2"}';
    const form = new URLSearchParams({ channel: CONTROL_CHANNEL, message: control });
    expect(await post(`${url}/publish/${CONTROL_CHANNEL}`, bob, control)).toBe(400);
    expect(await post(`${url}/publish`, bob, String(form))).toBe(400);
    expect(await trySubscribe(`${url}/sse`, bearer(await sign({ channels: [CONTROL_CHANNEL] })))).toMatch(
      /^400 /,
    );
    expect(await post(`${url}/disconnect`, bearer('operator'), '')).toBe(400);
    expect(await post(`${url}/disconnect`, bearer('operator'), 'user=ann')).toBe(200);
    for (const stream of anns) await stream.ended();
    await publish('a', 'after');
    expect(await bobs.take(1)).toEqual(['after']);
    const later = await listen(`${other.url}/sse?last=10`, bob);
    await later.caughtUp();
    expect(later.data()).toEqual(['after']);
  },
);

test.each([{ httpSecret: 'operator' }, { trustedPeers: ['192.0.2.1'] }])(
  'beside %j, --stats-secret opens /stats and /metrics and nothing else',
  async (options) => {
    const { url } = await serve({ statsSecret: 'figures', ...options });
    const get = async (path: string, key: string) =>
      (await fetch(url + path, { headers: bearer(key) })).status;
    for (const path of ['/stats', '/metrics']) {
      expect([await get(path, 'figures'), await get(`${path}?key=figures`, '')]).toEqual([200, 200]);
      expect([await get(path, 'figurez'), await get(path, '')]).toEqual([401, 401]);
      expect(await get(path, 'operator')).toBe(options.httpSecret ? 200 : 401);
    }
    const others = [
      await get('/console/overview', 'figures'),
      await get('/console/tail?channels=a', 'figures'),
      await get('/presence/a', 'figures'),
      await post(`${url}/publish/a`, bearer('figures')),
      await post(`${url}/disconnect`, bearer('figures'), 'user=ann'),
    ];
    expect(others).toEqual(Array(5).fill(options.httpSecret ? 401 : 403));
  },
);

describe('with no secret', () => {
  test.each([
    [{}, {}, 200],
    [{}, { 'X-Forwarded-For': '127.0.0.1' }, 403],
    [{}, { Forwarded: 'for=127.0.0.1' }, 403],
    [{}, { Origin: 'https://other.example' }, 403],
    [{}, { Host: 'other.example' }, 403],
    [{ jwtSecret: JWT_SECRET }, {}, 403],
    [{ jwtSecret: JWT_SECRET, trustedPeers: ['127.0.0.0/8'] }, {}, 200],
    [{ trustedPeers: ['192.0.2.0/24'], trustProxy: true }, { 'X-Forwarded-For': '192.0.2.1' }, 403],
  ])('a server with %j answers an operator with %j by %i', async (options, headers, status) => {
    const seen = watchRequest(`${(await serve(options)).url}/stats`, headers);
    await expect.poll(() => seen.status).toBe(status);
  });
});

describe('the limit for an address', () => {
  const from = (address: string) => ({ 'X-Forwarded-For': address, 'X-Real-IP': address });

  test('holds whatever the forwarding headers say, and refusals take no slot', async () => {
    const { url } = await serve({ maxConnectionsPerIp: 2, jwtSecret: JWT_SECRET, publicChannels: ['a'] });
    for (const _ of [1, 2, 3]) expect(await trySubscribe(`${url}/sse?channels=b`)).toMatch(/^401 /);
    const streams = await Promise.all(
      [1, 2, 3, 4].map((n) => listen(`${url}/sse?channels=a`, from(`192.0.2.${n}`))),
    );
    await Promise.allSettled(streams.map((stream) => stream.caughtUp()));
    const seated = streams.filter((stream) => stream.cursor);
    expect(seated).toHaveLength(2);
    seated[0]?.close();
    await expect.poll(() => trySubscribe(`${url}/sse?channels=a`)).toBe('open');
  });

  test('goes by what a trusted proxy added, and not by what the client wrote', async () => {
    const { url } = await serve({ maxConnectionsPerIp: 1, trustProxy: true });
    await (await listen(`${url}/sse?channels=a`, from('192.0.2.1'))).caughtUp();
    for (const same of ['192.0.2.9, 192.0.2.1', '192.0.2.1:4711', '::ffff:192.0.2.1']) {
      expect(await trySubscribe(`${url}/sse?channels=a`, from(same)), same).toBe('later');
    }
    expect(await trySubscribe(`${url}/sse?channels=a`, from('192.0.2.1, 192.0.2.2'))).toBe('open');
  });

  test.each([
    [{ trustedProxies: ['127.0.0.1', '10.0.0.0/8'] }, 'open'],
    [{ trustedProxies: ['10.0.0.0/8'], trustProxy: true }, 'open'],
    [{ trustedProxies: ['10.0.0.0/8'] }, 'later'],
    [{ trustProxy: true }, 'later'],
  ])('behind two proxies, with %j a second visitor is answered: %s', async (options, answer) => {
    const { url } = await serve({ maxConnectionsPerIp: 1, ...options });
    await (await listen(`${url}/sse?channels=a`, from('192.0.2.1, 10.0.0.1'))).caughtUp();
    expect(await trySubscribe(`${url}/sse?channels=a`, from('192.0.2.9, 192.0.2.1, 10.0.0.1'))).toBe('later');
    expect(await trySubscribe(`${url}/sse?channels=a`, from('192.0.2.2, 10.0.0.1'))).toBe(answer);
  });
});

test('no token, cookie or secret reaches the log', async () => {
  const application = await serveApplication((response, { headers }) =>
    response.end(`{"channels": ${headers.authorization} ${headers.cookie}`),
  );
  const flags = { 'jwt-secret': JWT_SECRET, 'http-secret': 'hush-operator', 'auth-url': application.url };
  const command = await startCommand([
    '--log-level=debug',
    ...Object.entries(flags).map(([flag, value]) => `--${flag}=${value}`),
  ]);
  onTestFinished(async () => void (await command.stop()));
  const tokens = [await sign({ channels: ['a'] }), await sign({ exp: 1 }), 'hush-opaque'];
  for (const token of tokens) {
    await trySubscribe(`${command.url}/sse?channels=a&access_token=${token}`, { Cookie: 'sid=hush-cookie' });
    await trySubscribe(`${command.url}/nowhere?access_token=${token}`);
    await post(`${command.url}/publish/a?key=${token}`);
  }
  await command.stop();
  expect(command.stderr()).toContain('--auth-url answered wrongly');
  for (const secret of [...tokens, JWT_SECRET, 'hush-']) expect(command.stderr()).not.toContain(secret);
});
