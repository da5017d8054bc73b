import { once } from 'node:events';
import { describe, expect, onTestFinished, test } from 'vitest';
import { makeCertificate } from '../../support/certificate.js';
import { clientOf } from '../push-client.js';
import { EXPLAIN, pushStream } from './server.js';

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
