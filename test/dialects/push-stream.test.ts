import { once } from 'node:events';
import { hostname } from 'node:os';
import { describe, expect, onTestFinished, test } from 'vitest';
import { parse as parseYaml } from 'yaml';
import { makeCertificate } from '../support/certificate.js';
import { serve } from '../support/fanwire.js';
import { listen } from '../support/stream.js';
import { clientOf, PATIENT, resuming } from './push-client.js';
import { stopClock, T } from './push-clock.js';

const J = '{"id":~id~,"channel":"~channel~","text":"~text~"}';
const EXPLAIN = 'x-nginx-pushstream-explain';

const ROUTES = [
  { path: '/pub', publisher: 'admin' },
  { path: '/unstored', publisher: 'normal', storeMessages: false, channelInfoOnPublish: false },
  { path: '/channels-stats', channelsStatistics: true },
  { path: '/sub', subscriber: 'streaming' },
  { path: '/ev', subscriber: 'eventsource' },
  { path: '/lp', subscriber: 'long-polling' },
  { path: '/poll', subscriber: 'polling' },
  { path: '/ws', subscriber: 'websocket' },
];

/** The module's defaults, with storage on. */
async function pushStream(settings = {}, options = {}) {
  const pushStreamSettings = { storeMessages: true, ...settings };
  const server = await serve({ pushStream: true, pushStreamRoutes: ROUTES, pushStreamSettings, ...options });
  const client = clientOf(server.url);
  return {
    ...client,
    server,
    publish: async (channel, ...texts) => {
      for (const text of texts) expect((await client.post(`/pub?id=${channel}`, text)).status).toBe(200);
    },
    open: (path, headers = {}) => listen(server.url + path, headers),
  };
}

const reads = (stream, text) => expect.poll(() => stream.text, PATIENT).toBe(text);
const one = (id, published, stored, subscribers) =>
  `{"channel": "${id}", "published_messages": ${published}, "stored_messages": ${stored}, "subscribers": ${subscribers}}`;

describe('the publisher', () => {
  test('answers with the channel, or with a list of several', async () => {
    const client = await pushStream();
    expect(await client.post('/pub?id=a', 'hi')).toMatchObject({
      status: 200,
      body: `${one('a', 1, 1, 0)}\r\n`,
      headers: {
        'content-type': 'application/json',
        expires: 'Thu, 01 Jan 1970 00:00:01 GMT',
        'cache-control': 'no-cache, no-store, must-revalidate',
      },
    });
    const { body } = await client.send('PUT', '/pub?id=/a.b3/b+c%2Fd.e', 'hi');
    expect(body.split('"infos": ')[1]).toBe(
      `[\r\n${one('a', 2, 2, 0)},\r\n${one('b+c', 1, 1, 0)},\r\n${one('d.e', 1, 1, 0)}\r\n]}\r\n`,
    );
    expect(await client.post('/unstored?id=a', 'hi')).toMatchObject({ status: 200, body: '' });
    expect((await client.get('/pub?id=a/unknown')).body).toBe(`${one('a', 3, 2, 0)}\r\n`);
    for (const method of ['GET', 'DELETE']) {
      expect(await client.send(method, '/pub?id=unknown')).toMatchObject({ status: 404, body: '' });
    }
  });

  test('a deletion tells subscribers, closes those with no channel left, and restarts the ids', async () => {
    const client = await pushStream({ messageTemplate: J, footerTemplate: 'END' }, { gzip: true });
    await client.publish('a', 'old');
    const only = await client.open('/sub/a');
    const both = await client.open('/sub/a/b', { 'Accept-Encoding': 'gzip' });
    const socket = await client.socket('/ws/a');
    const poll = await client.hold('/lp/a', 'a', {}, 4);
    expect(await client.send('DELETE', '/pub?id=a')).toMatchObject({
      status: 200,
      body: '',
      headers: { [EXPLAIN]: 'Channel deleted.' },
    });
    const notice = '{"id":-2,"channel":"a","text":"Channel deleted"}';
    await only.ended();
    expect(only.text).toBe(`${notice}END`);
    expect(await poll.reply).toMatchObject({ status: 200, body: `${notice}END` });
    expect([await socket.closed, socket.frames]).toEqual([
      [1000, ''],
      [notice, 'END'],
    ]);
    expect((await client.get('/pub?id=a')).status).toBe(404);
    expect((await client.post('/pub?id=a', 'new')).body).toBe(`${one('a', 1, 1, 0)}\r\n`);
    await client.send('DELETE', '/pub?id=b', 'bye');
    await both.ended();
    expect(both.text).toBe(`${notice}{"id":-2,"channel":"b","text":"bye"}END`);
  });

  test('a native subscriber that resumes across a deletion is told of the gap', async () => {
    const client = await pushStream();
    const before = await client.open('/sse?channels=a');
    await before.caughtUp();
    const { cursor } = before;
    await client.publish('a', 'lost');
    await client.send('DELETE', '/pub?id=a');
    expect(await (await client.open('/sse?channels=a', { 'Last-Event-ID': cursor })).take(1)).toEqual([
      'missedevents',
    ]);
  });

  test('messages go by count and age, and then the idle channel does', async () => {
    const setClock = stopClock();
    const client = await pushStream({
      maxMessagesStoredPerChannel: 2,
      messageTtl: '1m',
      channelInactivityTime: 90,
    });
    await client.publish('a', '1', '2', '3');
    expect((await client.get('/poll/a.b9')).body).toBe('23');
    setClock(61);
    expect((await client.get('/pub?id=a')).body).toBe(`${one('a', 3, 0, 0)}\r\n`);
    setClock(91);
    expect((await client.get('/pub?id=a')).status).toBe(404);
  });

  test('a request that offers h2c is served as any other, body and all', async () => {
    const client = await pushStream();
    const text = 'x'.repeat(300_000);
    const offer = { Connection: 'Upgrade, HTTP2-Settings', Upgrade: 'h2c', 'HTTP2-Settings': '' };
    expect((await client.post('/pub?id=a', text, offer)).status).toBe(200);
    expect((await client.get('/poll/a.b1', offer)).body).toBe(text);
  });
});

describe('refusals', () => {
  test.each([
    [{}, 'POST /pub?id=a', 400, 'Empty post requests are not allowed.'],
    [{}, 'POST /pub', 400, 'No channel id provided.'],
    [{}, 'GET /sub/', 400, 'No channel id provided.'],
    [{}, 'GET /sub/ALL', 403, 'Channel id not authorized for this method.'],
    [{}, 'POST /pub?id=a*', 403, 'Channel id not authorized for this method.'],
    [{ maxChannelIdLength: 3 }, 'GET /ev/long', 400, 'Channel id is too large.'],
    [{ authorizedChannelsOnly: true }, 'GET /lp/a', 403, 'Subscriber could not create channels.'],
    [{ maxNumberOfChannels: 1 }, 'GET /sub/a/b', 403, 'Number of channels were exceeded.'],
    [
      { wildcardChannelPrefix: 'w', maxNumberOfWildcardChannels: 1 },
      'GET /sub/w1/w2',
      403,
      'Number of channels were exceeded.',
    ],
    [
      { wildcardChannelPrefix: 'w', wildcardChannelMaxQtd: 1 },
      'GET /sub/a/w1/w2',
      403,
      'Subscribed too much wildcard channels.',
    ],
    [
      { wildcardChannelPrefix: 'w', wildcardChannelMaxQtd: 1 },
      'GET /sub/w1',
      403,
      'Subscribed too much wildcard channels.',
    ],
    [{ eventsChannelId: 'e' }, 'DELETE /pub?id=e', 403, 'Only internal routines can change events channel.'],
    [{ eventsChannelId: 'e' }, 'GET /sub/e', 403, 'Subscription to events channel is not allowed.'],
    [
      {},
      'GET /ws/a',
      400,
      "Don't have at least one of the mandatory headers: Connection, Upgrade, Sec-WebSocket-Key and Sec-WebSocket-Version",
    ],
  ])('under %o, %s is a %i', async (settings, line, status, reason) => {
    const client = await pushStream(settings);
    const [method, path] = line.split(' ') as [string, string];
    expect(await client.send(method, path)).toMatchObject({
      status,
      body: '',
      headers: { [EXPLAIN]: reason },
    });
    expect(JSON.parse((await client.get('/channels-stats')).body)).toMatchObject({
      channels: 0,
      subscribers: 0,
    });
  });

  test('limits let in what is within them', async () => {
    const client = await pushStream({
      maxSubscribersPerChannel: 1,
      maxNumberOfChannels: 1,
      authorizedChannelsOnly: true,
      wildcardChannelPrefix: 'w',
    });
    await client.publish('a', '1', '2');
    expect((await client.post('/pub?id=b', '1')).headers[EXPLAIN]).toBe('Number of channels were exceeded.');
    expect((await client.open('/sub/a/w1')).status).toBe(200);
    expect((await client.get('/lp/a')).headers[EXPLAIN]).toBe(
      'Subscribers limit per channel has been exceeded.',
    );
  });

  test.each([
    ['POST', '/sub/a', 'GET'],
    ['OPTIONS', '/channels-stats', 'GET'],
    ['DELETE', '/unstored?id=a', 'GET, POST, PUT'],
    ['HEAD', '/pub?id=a', 'GET, POST, PUT, DELETE'],
  ])('%s %s is a 405', async (method, path, allow) => {
    expect(await (await pushStream()).send(method, path)).toMatchObject({
      status: 405,
      body: '',
      headers: { allow },
    });
  });

  test('OPTIONS gives the CORS headers', async () => {
    expect(await (await pushStream()).send('OPTIONS', '/lp/a')).toMatchObject({
      status: 200,
      body: '',
      headers: {
        'access-control-allow-origin': '*',
        'access-control-allow-methods': 'GET',
        'access-control-allow-headers':
          'If-Modified-Since,If-None-Match,Etag,Event-Id,Event-Type,Last-Event-Id',
      },
    });
  });

  test("Fanwire's own are explained too, and EventSource is told to come back", async () => {
    const client = await pushStream({}, { maxConnections: 1 });
    expect((await client.get('/sub/%C3%A9,')).headers[EXPLAIN]).toMatch(/"\?," holds a comma/);
    await client.open('/sub/a');
    expect((await client.get('/lp/a')).status).toBe(503);
    expect(await client.get('/ev/a')).toMatchObject({
      status: 200,
      body: expect.stringMatching(/\nretry: \d+\n\n$/),
    });
  });
});

describe('streams', () => {
  test('a backtrack comes channel by channel, and then what is live', async () => {
    const client = await pushStream();
    await client.publish('a', '1', '2');
    await client.publish('b', 'x');
    await client.publish('a', '3');
    const streams = await Promise.all(
      ['/sub/a.b2', '/sub/b.b5/a.b2', '/sub?channels=a%2Fb'].map((path) => client.open(path)),
    );
    await client.publish('a', '4');
    for (const [index, text] of ['234', 'x234', '4'].entries()) await reads(streams[index], text);
  });

  test('a backtrack larger than a reader may owe arrives whole', async () => {
    const client = await pushStream({}, { maxBufferBytes: 10_000 });
    const texts = Array.from({ length: 30 }, (_, n) => String(n % 10).repeat(4000));
    await client.publish('a', ...texts);
    await reads(await client.open('/sub/a.b99'), texts.join(''));
  });

  test('header, pings and, at the end of its time, the footer', async () => {
    const client = await pushStream({
      headerTemplate: '<~id~>',
      footerTemplate: '</>',
      messageTemplate: '[~id~|~channel~|~text~|~tag~|~time~]',
      pingMessageInterval: 0.02,
      subscriberConnectionTtl: 1,
    });
    const stream = await client.open('/sub/a');
    await stream.ended();
    expect(stream.text).toMatch(/^<~id~>(\[-1\|\| \|0\|Thu, 01 Jan 1970 00:00:00 GMT\])+<\/>$/);
  });

  test('every placeholder is filled, in one pass', async () => {
    stopClock();
    const client = await pushStream({
      messageTemplate: '~id~ ~channel~ ~text~ ~size~ ~tag~ ~time~ ~event-id~ ~event-type~ ~x~',
    });
    await client.publish('other', 'takes tag 1');
    await client.post('/pub?id=%C3%A9', 'é~id~$&', {
      'Event-Id': Buffer.from('ü').toString('latin1'),
      'Event-Type': 't',
    });
    expect((await client.get('/poll/%C3%A9.b1')).body).toBe(`1 é é~id~$& 8 2 ${T()} ü t ~x~`);
  });

  const HOSTILE = '"\'`$\x7b1}\\"}{\r\n</script>\u2028é';
  test.each([
    ['"~text~"', (body) => JSON.parse(body)],
    ["'~text~'", (body) => new Function(`return ${body}`)()],
    ['`~text~`', (body) => new Function(`return ${body}`)()],
    [
      '<script>"~text~"</script>',
      (body) => JSON.parse(/^<script>("[^<"]*")<\/script>$/.exec(body)?.[1] ?? ''),
    ],
    ['"\\"" ~text~ "a"', (body) => body.slice(5, -4)],
  ])('text stays text in %s', async (messageTemplate, read) => {
    const client = await pushStream({ messageTemplate });
    await client.publish('a', HOSTILE);
    expect(read((await client.get('/poll/a.b1')).body)).toBe(HOSTILE);
  });

  test('escaping can be turned off, for publishers that do it themselves', async () => {
    const client = await pushStream({ messageTemplate: '"~text~"', escapeQuoted: false });
    await client.publish('a', '\\"');
    expect((await client.get('/poll/a.b1')).body).toBe('"\\""');
  });

  test('padding goes by user agent', async () => {
    const client = await pushStream({ paddingByUserAgent: '[Aa]ndroid 2,6,5:(?:Old){1,2},8,0' });
    await client.publish('a', 'x');
    await reads(await client.open('/sub/a.b1', { 'User-Agent': 'Android 2.3' }), '\r\n\r\n\r\nx\r\n\r\n');
    await reads(await client.open('/ev/a.b1', { 'User-Agent': 'Old' }), ': \n::::\ndata: x\n\n');
    await reads(await client.open('/sub/a.b1'), 'x');
  });
});

describe('EventSource', () => {
  test('has the id and type that the publisher gave, and a data line for each line', async () => {
    const client = await pushStream();
    const stream = await client.open('/ev/a');
    expect(stream.headers['content-type']).toBe('text/event-stream; charset=utf-8');
    await client.post('/pub?id=a', 'x\ny', { 'Event-Id': 'e1', 'Event-Type': 't' });
    await client.publish('a', '\r\n\rid: z');
    await reads(stream, ': \nid: e1\nevent: t\ndata: x\ndata: y\n\ndata: id: z\n\n');
  });

  test('resumes after an event id, and replays nothing for an unknown one', async () => {
    const client = await pushStream();
    await client.publish('a', '1');
    await client.post('/pub?id=a', '2', { 'Event-Id': 'k' });
    await client.publish('a', '3');
    const known = await client.open('/ev/a', { 'Last-Event-Id': 'k' });
    const unknown = await client.open('/ev/a', { 'Last-Event-Id': '1' });
    await reads(known, ': \ndata: 3\n\n');
    await client.publish('a', '4');
    await reads(unknown, ': \ndata: 4\n\n');
  });

  test('header, ping and footer are comments', async () => {
    const client = await pushStream({
      headerTemplate: 'a\nb',
      footerTemplate: 'z',
      pingMessageInterval: 0.02,
      subscriberConnectionTtl: 1,
    });
    const stream = await client.open('/ev/a');
    await stream.ended();
    expect(stream.text).toMatch(/^: a\n: b\n(: -1\n)+: z\n$/);
  });
});

describe('polls', () => {
  test.each([
    [{ 'If-Modified-Since': T(), 'If-None-Match': 'W/1' }, '', 'yz'],
    [{ 'If-Modified-Since': T(), 'If-None-Match': '0' }, '', 'xyz'],
    [{ 'If-Modified-Since': T() }, '', 'z'],
    [{ 'If-Modified-Since': T(), 'If-None-Match': '"1"' }, '', 'z'],
    [{ 'If-Modified-Since': T(), 'Last-Event-Id': 'x' }, '', 'yz'],
    [{ 'If-Modified-Since': T(), 'If-None-Match': '0', 'Last-Event-Id': 'y' }, '', 'xyz'],
    [{ 'If-Modified-Since': T(), 'If-None-Match': '0' }, '.b1', 'z'],
    [{ 'If-Modified-Since': T(), 'If-None-Match': '1' }, '?time=&tag=', 'yz'],
    [{ 'If-Modified-Since': T(5) }, `?time=${encodeURIComponent(T())}&tag=1`, 'yz'],
    [{}, `?${new URLSearchParams({ time: T(), tag: '1' })}`, 'yz'],
    [{}, '?eventid=y', 'z'],
  ])('with %o and "%s" the reply is %s', async (headers, suffix, body) => {
    const setClock = stopClock();
    const client = await pushStream({
      lastReceivedMessageTime: '$arg_time',
      lastReceivedMessageTag: 'tag',
      lastEventId: 'eventid',
    });
    for (const text of 'xyz') {
      if (text === 'z') setClock(1);
      await client.post('/pub?id=a', text, { 'Event-Id': text });
    }
    expect(await client.get(`/lp/a${suffix}`, headers)).toMatchObject({
      status: 200,
      body,
      headers: { 'last-modified': T(1), etag: 'W/1' },
    });
  });

  test('with no cursor nothing old is sent, and the time runs out', async () => {
    const setClock = stopClock();
    const client = await pushStream({ longpollingConnectionTtl: 0.05 });
    await client.publish('a', 'old');
    setClock(9);
    expect(await client.get('/lp/a', { 'If-Modified-Since': 'null', 'If-None-Match': '0' })).toMatchObject({
      status: 304,
      headers: { 'last-modified': T(9), etag: 'W/0' },
    });
  });

  test('a timeout can have a body', async () => {
    const client = await pushStream({
      subscriberConnectionTtl: 0.05,
      timeoutWithBody: true,
      messageTemplate: J,
    });
    expect(await client.get('/lp/a')).toMatchObject({
      status: 200,
      body: '{"id":-3,"channel":"","text":"Timed out"}',
    });
  });

  test('a plain poll is not held, and a header changes the mode', async () => {
    const client = await pushStream({ headerTemplate: '(', footerTemplate: ')' });
    const cursor = { 'If-Modified-Since': T(), 'If-None-Match': 'W/2' };
    const echoed = { status: 304, headers: { 'last-modified': T(), etag: 'W/2' } };
    expect(await client.get('/poll/a', cursor)).toMatchObject(echoed);
    expect(await client.get('/sub/a', { ...cursor, 'X-Nginx-PushStream-Mode': 'polling' })).toMatchObject(
      echoed,
    );
    const polls = [
      await client.hold('/poll/a', 'a', { 'X-Nginx-PushStream-Mode': 'long-polling' }),
      await client.hold('/lp/a', 'a', { 'X-Nginx-PushStream-Mode': 'polling' }, 2),
    ];
    await client.publish('a', 'x');
    for (const { reply } of polls) expect((await reply).body).toBe('(x)');
  });

  test('messages too many for one reply come in several, with none skipped', async () => {
    const client = await pushStream({}, { maxBufferBytes: 6 });
    for (const [index, text] of [...'123456'].entries()) await client.publish('ab'[index % 2], text);
    const first = await client.get('/lp/b/a', { 'If-Modified-Since': T() });
    expect([first.body, (await client.get('/lp/b/a', resuming(first))).body]).toEqual(['213', '465']);
  });

  test('JSONP calls a function with an array, and nothing but a function', async () => {
    const client = await pushStream({ messageTemplate: J });
    await client.publish('a', 'hi');
    expect(await client.get('/lp/a.b1?callback=f')).toMatchObject({
      status: 200,
      body: 'f([{"id":1,"channel":"a","text":"hi"}]);',
      headers: { 'content-type': 'application/javascript' },
    });
    expect((await client.get('/lp/a.b1?callback=alert(1)//')).status).toBe(400);
  });
});

describe('WebSocket', () => {
  test('each part is one text frame, of any length, and pings are pings', async () => {
    const client = await pushStream({ headerTemplate: 'HEAD', pingMessageInterval: 0.02 });
    const texts = [125, 126, 65_535, 65_536].map((length) => 'x'.repeat(length));
    await client.publish('a', 'old');
    const socket = await client.socket('/ws/a.b1', { protocolVersion: 8 });
    await client.publish('a', ...texts, Buffer.from([0x61, 0xff]));
    await client.server.publish('a', '');
    expect(await socket.take(8)).toEqual(['HEAD', 'old', ...texts, 'a\ufffd', '']);
    await once(socket, 'ping');
    socket.ping('mine');
    expect(String(await once(socket, 'pong'))).toBe('mine');
    socket.close();
    await client.subscribed('a', 0);
  });

  test('what a socket sends goes to all its channels, in order, where that is allowed', async () => {
    const client = await pushStream({ websocketAllowPublish: true, messageTemplate: '~channel~~text~' });
    const socket = await client.socket('/ws/a/b');
    for (const text of '123') socket.send(text);
    expect(await socket.take(6)).toEqual(['a1', 'b1', 'a2', 'b2', 'a3', 'b3']);
    socket.send(Buffer.from('binary'));
    expect(await socket.closed).toEqual([1003, '']);
  });

  test('elsewhere it is dropped', async () => {
    const client = await pushStream();
    const socket = await client.socket('/ws/a');
    socket.send('dropped');
    socket.ping();
    await once(socket, 'pong');
    await client.publish('a', 'kept');
    expect(await socket.take(1)).toEqual(['kept']);
  });

  test('publishing needs the secret', async () => {
    const client = await pushStream({ websocketAllowPublish: true }, { httpSecret: 'secret' });
    const [stranger, operator] = [await client.socket('/ws/a'), await client.socket('/ws/a?key=secret')];
    stranger.send('no');
    const [code, reason] = (await stranger.closed) as [number, string];
    expect([code, JSON.parse(reason).http_status]).toEqual([1008, 401]);
    operator.send('yes');
    expect(await operator.take(1)).toEqual(['yes']);
  });

  test('a refused channel is a close frame, and a wrong version a 400', async () => {
    const client = await pushStream({ authorizedChannelsOnly: true });
    expect(await (await client.socket('/ws/a')).closed).toEqual([
      1008,
      '{"http_status": 403, "explain":"Subscriber could not create channels."}',
    ]);
    const headers = {
      Connection: 'Upgrade',
      Upgrade: 'websocket',
      'Sec-WebSocket-Key': 'k',
      'Sec-WebSocket-Version': '7',
    };
    expect(await client.get('/ws/a', headers)).toMatchObject({
      status: 400,
      headers: {
        [EXPLAIN]: 'Version not supported. Supported versions: 8, 13',
        'sec-websocket-version': '8, 13',
      },
    });
  });

  test('a reader that stalls is cut', async () => {
    const client = await pushStream({}, { maxBufferBytes: 100_000, historySize: 0 });
    (await client.socket('/ws/a')).pause();
    for (let n = 0; n < 64; n++) await client.publish('a', 'x'.repeat(500_000));
    await client.subscribed('a', 0);
  });

  test('it works over TLS, and is closed when the server is', async () => {
    const { certFile, keyFile, cert, remove } = await makeCertificate();
    onTestFinished(remove);
    const client = await pushStream({}, { useSsl: true, sslCert: certFile, sslKey: keyFile });
    const socket = await clientOf(client.server.tlsUrl as string).socket('/ws/a', { ca: cert });
    await client.publish('a', 'x');
    await client.server.close();
    expect([await socket.closed, socket.frames]).toEqual([[1000, ''], ['x']]);
  });
});

describe('statistics', () => {
  async function stocked() {
    const client = await pushStream({ wildcardChannelPrefix: 'w' });
    await client.publish('a1/a2/w', 'x');
    await client.open('/sub/a1');
    const read = async (id, Accept = '*/*') => {
      const { body, headers } = await client.get(`/channels-stats?id=${id}`, { Accept });
      const steady = body
        .replace(new RegExp(`(hostname\\W+)${hostname()}`), '$1H')
        .replace(/\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d/, 'T')
        .replace(/((?:uptime|pid)\W+)\d+/g, '$19');
      return `${headers['content-type']}\n${steady.replaceAll('\n', '!').replaceAll('\r!', '\n')}`;
    };
    return { ...client, read };
  }
  const TOTALS = {
    hostname: 'H',
    time: 'T',
    channels: 2,
    wildcard_channels: 1,
    published_messages: 3,
    stored_messages: 3,
    messages_in_trash: 0,
    channels_in_delete: 0,
    channels_in_trash: 0,
    subscribers: 1,
    uptime: 9,
  };
  const totals = (write) => Object.entries(TOTALS).map(write).join('');

  test('an unknown prefix is an empty list, and an unknown channel a 404', async () => {
    const client = await pushStream();
    expect(await client.get('/channels-stats?id=zz*')).toMatchObject({
      status: 200,
      body: expect.stringMatching(/"infos": \[\r\n\]\}\r\n$/),
      headers: { 'x-nginx-pushstream-tag': '0.6.0' },
    });
    expect(await client.get('/channels-stats?id=zz')).toMatchObject({ status: 404, body: '' });
  });

  test('as JSON', async () => {
    const { read } = await stocked();
    expect(await read('a*', 'text/html, text/x-json;q=0.1, text/plain')).toBe(
      `text/x-json\n{"hostname": "H", "time": "T", "channels": 2, "wildcard_channels": 1, "uptime": 9, "infos": [\n${one('a1', 1, 1, 1)},\n${one('a2', 1, 1, 0)}\n]}\n`,
    );
    expect(await read('ALL')).toContain(one('w', 1, 1, 0));
    expect(await read('')).toBe(
      `application/json\n{${totals(([name, value]) => `"${name}": ${JSON.stringify(value)}, `)}"by_worker": [\n{"pid": "9", "subscribers": 1, "uptime": 9}\n]}\n`,
    );
  });

  test('as plain text', async () => {
    const { read } = await stocked();
    const block = (id, n) =>
      `channel: ${id}\npublished_messages: 1\nstored_messages: 1\nactive_subscribers: ${n}`;
    expect(await read('a1', 'text/plain')).toBe(`text/plain\n${block('a1', 1)}\n`);
    expect(await read('a1/a2', 'text/plain')).toBe(
      `text/plain\nhostname: H, time: T, channels: 2, wildcard_channels: 1, uptime: 9, infos: \n${block('a1', 1)},\n${block('a2', 0)}\n`,
    );
    expect(await read('', 'text/plain')).toBe(
      `text/plain\n${totals(([name, value]) => `${name}: ${value}\n`)}by_worker:\n  pid: 9\n  subscribers: 1\n  uptime: 9\n`,
    );
  });

  test('as YAML', async () => {
    const { read } = await stocked();
    const block = '  channel: a1\n  published_messages: 1\n  stored_messages: 1\n  subscribers: 1\n';
    expect(await read('a1', 'text/x-yaml')).toBe(`text/x-yaml\n${block}`);
    expect(await read('a1*', 'text/yaml')).toBe(
      `application/yaml\nhostname: H\ntime: T\nchannels: 2\nwildcard_channels: 1\nuptime: 9\ninfos: \n -\n${block}`,
    );
    expect(await read('', 'text/yaml')).toBe(
      `application/yaml\n${totals(([name, value]) => `  ${name}: ${value}\n`)}  by_worker:\n   -\n    pid: 9\n    subscribers: 1\n    uptime: 9\n`,
    );
  });

  test('as XML', async () => {
    const { read } = await stocked();
    const start = 'application/xml\n<?xml version="1.0" encoding="UTF-8" ?>\n';
    const block =
      '<channel>\n  <name>a1</name>\n  <published_messages>1</published_messages>\n  <stored_messages>1</stored_messages>\n  <subscribers>1</subscribers>\n</channel>\n';
    expect(await read('a1', 'text/xml')).toBe(`${start}${block}\n`);
    expect(await read('a1*', 'text/xml')).toBe(
      `${start}<root>\n  <hostname>H</hostname>\n  <time>T</time>\n  <channels>2</channels>\n  <wildcard_channels>1</wildcard_channels>\n  <uptime>9</uptime>\n  <infos>\n${block}  </infos>\n</root>\n`,
    );
    expect(await read('', 'text/xml')).toBe(
      `${start}<infos>\n${totals(([name, value]) => `  <${name}>${value}</${name}>\n`)}  <by_worker>\n<worker>\n  <pid>9</pid>\n  <subscribers>1</subscribers>\n  <uptime>9</uptime>\n</worker>\n  </by_worker>\n</infos>\n`,
    );
  });

  test("a channel's name stays a name in every format", async () => {
    const client = await pushStream();
    const name = '<a>&": #';
    const read = async (Accept) =>
      (await client.post(`/pub?id=${encodeURIComponent(name)}`, 'x', { Accept })).body;
    expect(JSON.parse(await read('text/json')).channel).toBe(name);
    expect(parseYaml(await read('text/yaml')).channel).toBe(name);
    expect(await read('text/xml')).toContain('<name>&#60;a&#62;&#38;": #</name>');
  });
});

test('the events channel tells of channels and subscribers', async () => {
  const setClock = stopClock();
  const client = await pushStream({
    eventsChannelId: 'e',
    allowConnectionsToEventsChannel: true,
    channelInactivityTime: 0.05,
  });
  const events = await client.open('/ev/e');
  (await client.open('/sub/a')).close();
  await events.take(3);
  await client.publish('b', '1', '2');
  await client.send('DELETE', '/pub?id=b');
  setClock(1);
  await events.take(6);
  expect(events.messages()).toMatchObject(
    [
      ['channel_created', 'a'],
      ['client_subscribed', 'a'],
      ['client_unsubscribed', 'a'],
      ['channel_created', 'b'],
      ['channel_destroyed', 'b'],
      ['channel_destroyed', 'a'],
    ].map(([event, channel]) => ({ event, data: `{"type": "${event}", "channel": "${channel}"}` })),
  );
});
