import { describe, expect, test } from 'vitest';
import { resuming } from '../push-client.js';
import { stopClock, T } from '../push-clock.js';
import { J, pushStream } from './server.js';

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
