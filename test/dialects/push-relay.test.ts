import { describe, expect, test } from 'vitest';
import { serve } from '../support/fanwire.js';
import { listen } from '../support/stream.js';
import { clientOf, resuming } from './push-client.js';
import { stopClock, T } from './push-clock.js';

async function relay(settings = {}, options = {}) {
  const server = await serve({ preset: 'push-relay', pushRelaySettings: settings, ...options });
  return { ...clientOf(server.url), server };
}

const routes = (...list) => ({ pushRelayRoutes: [{ path: '/publish', publisher: true }, ...list] });
const JSON_INFO = { Accept: 'text/json' };

/** Follows the cursor at an interval-poll route until nothing is newer. */
async function drain(client, path) {
  const bodies: string[] = [];
  for (
    let reply = await client.get(path);
    reply.status === 200;
    reply = await client.get(path, resuming(reply))
  ) {
    bodies.push(reply.body);
  }
  return bodies;
}
const POLLED = routes({ path: '/poll', subscriber: 'interval-poll' });

describe('the publisher', () => {
  test.each(['GET', 'DELETE'])('%s of an unknown channel is an empty 404', async (method) => {
    const reply = await (await relay()).send(method, '/publish?id=a');
    expect([reply.status, reply.headers['content-length']]).toEqual([404, '0']);
  });

  test('PUT opens a channel and publishes nothing, GET finds it, and DELETE closes it', async () => {
    const client = await relay();
    const body = 'queued messages: 0\r\nlast requested: -1 sec. ago (-1=never)\r\nactive subscribers: 0';
    for (const method of ['PUT', 'GET', 'DELETE']) {
      const reply = await client.send(
        method,
        '/publish/?channel=a',
        method === 'PUT' ? 'ignored' : undefined,
      );
      expect(reply).toMatchObject({ status: 200, body, headers: { 'content-type': 'text/plain' } });
    }
    expect((await client.get('/publish?id=a')).status).toBe(404);
  });

  test.each([
    ['text/json', 'text/json', '{"messages": 1, "requested": -1, "subscribers": 0 }'],
    [
      'text/html, Application/X-YAML;q=0.1, text/xml',
      'application/x-yaml',
      '---\r\nmessages: 1\r\nrequested: -1\r\nsubscribers: 0\r\n\r\n',
    ],
    [
      'application/xml',
      'application/xml',
      '<?xml version="1.0" encoding="UTF-8" ?>\r\n<channel>\r\n  <messages>1</messages>\r\n  <requested>-1</requested>\r\n  <subscribers>0</subscribers>\r\n</channel>',
    ],
  ])('POST with nobody waiting is a 202, in the format of %s', async (Accept, type, body) => {
    const reply = await (await relay()).post('/publish?id=a', 'one', { Accept });
    expect(reply).toMatchObject({ status: 202, body, headers: { 'content-type': type } });
  });

  test('info says how long ago a subscriber asked, and an idle channel lapses', async () => {
    const setClock = stopClock();
    const client = await relay({ channelTimeout: 10 }, POLLED);
    await client.get('/poll?id=a');
    setClock(7);
    expect(JSON.parse((await client.get('/publish?id=a', JSON_INFO)).body).requested).toBe(7);
    setClock(11);
    expect((await client.get('/publish?id=a')).status).toBe(404);
  });
});

describe('the subscriber', () => {
  test('gets one message a request, from the oldest, by second and tag', async () => {
    const setClock = stopClock();
    const client = await relay();
    await client.post('/publish?id=a', 'one');
    await client.post('/publish?id=other', 'tags are per channel');
    await client.post('/publish?id=a', 'two');
    setClock(1);
    await client.post('/publish?id=a', 'three', { 'Content-Type': 'text/x-a; charset=Latin1' });

    const first = await client.get('/subscribe?id=a');
    expect(first).toMatchObject({
      status: 200,
      body: 'one',
      headers: { etag: '0', 'last-modified': T(), vary: 'If-None-Match, If-Modified-Since' },
    });
    expect(first.headers).not.toHaveProperty('content-type');
    expect(first.headers).not.toHaveProperty('cache-control');
    const second = await client.get('/activity?channel=a', resuming(first));
    expect(second).toMatchObject({ body: 'two', headers: { etag: '1', 'last-modified': T() } });
    expect(await client.get('/subscribe?id=a', resuming(second))).toMatchObject({
      body: 'three',
      headers: { etag: '0', 'last-modified': T(1), 'content-type': 'text/x-a; charset=Latin1' },
    });
  });

  test.each([
    ['Wed, 31 Jan 2024 12:00:00 GMT; length=3', '"1"', 'two'],
    ['Wednesday, 31-Jan-24 12:00:00 GMT', '1', 'three'],
    ['Wed Jan 31 12:00:00 2024', 'W/1', 'two'],
    ['2030', '1', 'one'],
  ])('reads the cursor %s, %s', async (date, tag, body) => {
    stopClock();
    const client = await relay();
    for (const text of ['one', 'two', 'three']) await client.post('/publish?id=a', text);
    const reply = await client.get('/subscribe?id=a', { 'If-Modified-Since': date, 'If-None-Match': tag });
    expect(reply.body).toBe(body);
  });

  test('a held poll gets the next form as it was sent, whatever its cursor, and the publisher a 201', async () => {
    const client = await relay();
    const cursor = { 'If-Modified-Since': new Date(Date.now() + 60_000).toUTCString(), 'If-None-Match': '0' };
    const { reply } = await client.hold('/subscribe?id=a', 'a', cursor);
    const type = 'application/x-www-form-urlencoded; charset=UTF-8';
    const published = await client.post('/publish?id=a', 'data=hello+world', {
      ...JSON_INFO,
      'Content-Type': type,
    });
    expect([published.status, JSON.parse(published.body).subscribers]).toEqual([201, 1]);
    expect(await reply).toMatchObject({
      status: 200,
      body: 'data=hello+world',
      headers: { 'content-type': type },
    });
    await client.subscribed('a', 0);
  });

  test.each([[Buffer.alloc(0)], [Buffer.from([0xff, 0, 13, 10])]])(
    'the bytes %o arrive as they are',
    async (bytes) => {
      const client = await relay();
      await client.post('/publish?id=a', bytes);
      expect(await client.get('/subscribe?id=a')).toMatchObject({ status: 200, bytes });
    },
  );

  test('an interval poll, and a long one that times out, get a 304 that echoes the cursor', async () => {
    const client = await relay(
      {},
      routes(
        { path: '/poll', subscriber: 'interval-poll' },
        { path: '/brief', subscriber: 'long-poll', subscriberTimeout: '50ms' },
      ),
    );
    for (const path of ['/poll?id=a', '/brief?id=a']) {
      expect(await client.get(path)).toMatchObject({ status: 304, body: '' });
      const reply = await client.get(path, { 'If-Modified-Since': T(), 'If-None-Match': '3' });
      expect(reply).toMatchObject({ status: 304, headers: { 'last-modified': T(), etag: '3' } });
    }
  });

  test('DELETE answers with the info from before it, and those waiting get a 410', async () => {
    const client = await relay();
    await client.post('/publish?id=a', 'one');
    const native = await listen(`${client.url}/sse?channels=a`);
    const { reply } = await client.hold(
      '/subscribe?id=a',
      'a',
      resuming(await client.get('/subscribe?id=a')),
      2,
    );
    const deleted = await client.send('DELETE', '/publish?id=a', undefined, JSON_INFO);
    expect(JSON.parse(deleted.body)).toMatchObject({ messages: 1, subscribers: 2 });
    expect(await reply).toMatchObject({ status: 410, body: '' });
    await client.post('/publish?id=a', 'two');
    expect((await client.get('/subscribe?id=a')).body).toBe('two');
    expect(await native.take(1)).toEqual(['two']);
  });

  test('a poll is answered when the server closes', async () => {
    const client = await relay();
    const { reply } = await client.hold('/subscribe?id=a', 'a');
    await client.server.close();
    expect((await reply).status).toBe(304);
  });

  test('a client that leaves is no longer counted', async () => {
    const client = await relay();
    const leaving = new AbortController();
    const poll = fetch(`${client.url}/subscribe?id=a`, { signal: leaving.signal }).catch(() => {});
    await client.subscribed('a');
    leaving.abort();
    await poll;
    await client.subscribed('a', 0);
  });

  test('no-cache skips the queue where that is on', async () => {
    const client = await relay({ ignoreQueueOnNoCache: true }, POLLED);
    await client.post('/publish?id=a', 'one');
    expect((await client.get('/poll?id=a', { Pragma: 'no-cache' })).status).toBe(304);
    expect((await client.get('/poll?id=a')).status).toBe(200);
  });
});

describe('limits and concurrency', () => {
  test('with authorized channels only, a publisher must come first', async () => {
    const client = await relay({ push_authorized_channels_only: 'on' }, POLLED);
    expect((await client.get('/poll?id=a')).status).toBe(403);
    expect((await client.get('/poll?id=a')).status).toBe(403);
    await client.send('PUT', '/publish?id=a');
    expect((await client.get('/poll?id=a')).status).toBe(304);
  });

  test.each([
    [{ maxChannelSubscribers: 1 }, 403],
    [{ subscriberConcurrency: 'first' }, 409],
  ])('under %o a second poll gets %i, though a message is stored', async (settings, status) => {
    const client = await relay(settings);
    await client.post('/publish?id=a', 'one');
    const { reply } = await client.hold(
      '/subscribe?id=a',
      'a',
      resuming(await client.get('/subscribe?id=a')),
    );
    expect(await client.get('/subscribe?id=a')).toMatchObject({ status, body: '' });
    await client.post('/publish?id=a', 'two');
    expect((await reply).body).toBe('two');
  });

  test('under last the older gets a 409, and the newer stays', async () => {
    const client = await relay({ subscriberConcurrency: 'last' });
    const older = await client.hold('/subscribe?id=a', 'a');
    const newer = client.get('/subscribe?id=a');
    expect(await older.reply).toMatchObject({ status: 409, body: '' });
    await client.post('/publish?id=a', 'one');
    expect((await newer).body).toBe('one');
  });

  test('under broadcast all get it', async () => {
    const client = await relay();
    const polls = [
      await client.hold('/subscribe?id=a', 'a'),
      await client.hold('/subscribe?id=a', 'a', {}, 2),
    ];
    await client.post('/publish?id=a', 'one');
    for (const { reply } of polls) expect((await reply).body).toBe('one');
  });
});

describe('storage', () => {
  test('ten are kept, or what the publishing route says', async () => {
    const setClock = stopClock();
    const client = await relay(
      {},
      routes(
        { path: '/poll', subscriber: 'interval-poll' },
        { path: '/two', publisher: true, messageBufferLength: 2, messageTimeout: '1m' },
        { path: '/none', publisher: true, storeMessages: false },
      ),
    );
    for (let n = 1; n <= 12; n++) await client.post('/publish?id=a', String(n));
    expect((await drain(client, '/poll?id=a')).join()).toBe('3,4,5,6,7,8,9,10,11,12');
    await client.post('/two?id=a', '13');
    await client.post('/none?id=a', '14');
    await client.post('/publish?id=a', '15');
    expect((await drain(client, '/poll?id=a')).join()).toBe('12,13,15');
    setClock(61);
    expect((await drain(client, '/poll?id=a')).join()).toBe('12,15');
  });

  test('a message that was received goes, down to the floor', async () => {
    const client = await relay({ deleteOldestReceivedMessage: true });
    for (const text of ['1', '2', '3']) await client.post('/publish?id=a', text);
    const bodies: string[] = [];
    for (let n = 0; n < 4; n++) bodies.push((await client.get('/subscribe?id=a')).body);
    expect(bodies).toEqual(['1', '2', '3', '3']);
  });
});

describe('routes and ids', () => {
  test.each(['/subscribe', '/publish?id='])('%s has no id', async (path) => {
    expect(await (await relay()).get(path)).toMatchObject({
      status: 404,
      body: 'No channel id provided.',
      headers: { 'content-type': 'text/plain' },
    });
  });

  test('other methods get a 405, and OPTIONS the CORS headers', async () => {
    const client = await relay();
    expect(await client.send('HEAD', '/subscribe?id=a')).toMatchObject({
      status: 405,
      headers: { allow: 'GET' },
    });
    expect((await client.send('PATCH', '/publish?id=a')).headers.allow).toBe('GET, POST, PUT, DELETE');
    expect(await client.send('OPTIONS', '/subscribe')).toMatchObject({
      status: 200,
      headers: {
        'access-control-allow-origin': '*',
        'access-control-allow-methods': 'GET, OPTIONS',
        'access-control-allow-headers': 'If-None-Match, If-Modified-Since, Origin',
      },
    });
  });

  test('groups keep channels apart, also from an id that spells one', async () => {
    const client = await relay(
      {},
      routes(
        { path: '/poll', subscriber: 'interval-poll' },
        { path: '/g/publish', publisher: true, channelGroup: 'g' },
        { path: '/g/poll', subscriber: 'interval-poll', channelGroup: 'g' },
        { path: '/fixed', subscriber: 'interval-poll', channelGroup: 'g', channelId: 'a' },
      ),
    );
    await client.post('/g/publish?id=a', 'one');
    const paths = ['/g/poll?id=a', '/fixed', '/poll?id=a', '/poll?id=g/a'];
    expect(await Promise.all(paths.map(async (path) => (await client.get(path)).status))).toEqual([
      200, 200, 304, 304,
    ]);
  });

  test('an id is opaque, and is cut at the limit', async () => {
    const client = await relay({}, { ...POLLED, wildcards: true });
    const long = 'x'.repeat(1023);
    const ids = ['a', '%61', 'a,b', 'a*', `${long}1`, `${long}2`];
    for (const id of ids) await client.post(`/publish?id=${id}`, id);
    for (const id of ids) expect(await drain(client, `/poll?id=${id}`)).toEqual([id]);
    expect(await drain(client, `/poll?id=${long}1more`)).toEqual([`${long}1`]);
  });

  test.each([
    [
      { pushRelaySettings: { subscriber_timeot: 1 } },
      /unknown setting "subscriber_timeot"; did you mean subscriber-timeout/,
    ],
    [{ pushRelayRoutes: [{ path: '/a' }] }, /item 1 must have "path" and one of publisher, subscriber/],
    [routes({ path: '/Publish/', publisher: true }), /item 2 must not have the path of an earlier one/],
    [routes({ path: '/b', subscriber: 'longpoll' }), /item 2 has a bad subscriber: .*did you mean long-poll/],
    [{ pushRelayRoutes: [] }, /needs --push-relay-routes/],
  ])('%o is refused with its cause', async (options, cause) => {
    await expect(async () => relay({}, options)).rejects.toThrow(cause);
  });
});
