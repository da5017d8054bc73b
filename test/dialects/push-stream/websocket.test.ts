import { once } from 'node:events';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { makeCertificate } from '../../support/certificate.js';
import { requestFor, sendRaw } from '../../support/raw.js';
import { clientOf, PATIENT } from '../push-client.js';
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
    expect(await socket.closed).toEqual([1005, '']);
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
    expect([await socket.closed, socket.frames]).toEqual([[1005, ''], ['x']]);
  });
});

describe('a WebSocket client that is written by hand', () => {
  const HANDSHAKE =
    'Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Version: 13\r\n';

  /** It answers nothing, not even the server's end. Frames are in hex. */
  async function connect({ server }, path = '/ws/a') {
    const raw = await sendRaw(server.port, requestFor(path, 'GET', HANDSHAKE));
    const chunks: Buffer[] = [];
    raw.socket.on('data', (chunk) => chunks.push(chunk));
    await expect.poll(raw.text, PATIENT).toContain('\r\n\r\n');
    const frames = () => Buffer.concat(chunks).toString('hex').split('0d0a0d0a')[1];
    return { ...raw, frames, send: (hex: string) => raw.socket.write(hex, 'hex') };
  }

  test("gets the module's handshake, and may leave out the mask", async () => {
    const socket = await connect(await pushStream({ websocketAllowPublish: true }));
    expect(socket.text()).toContain('\r\nUpgrade: WebSocket\r\n');
    expect(socket.text()).toContain('\r\nCache-Control: no-cache, no-store, must-revalidate\r\n');
    // "h" and "i" as unmasked fragments, then a masked "a".
    socket.send('010168' + '800169' + '81810101010160');
    await expect.poll(socket.frames, PATIENT).toBe('81026869' + '810161');
  });

  test.each([
    ['a binary frame', '82810000000061'],
    ['a fragment with no start', '80810000000061'],
    ['an unknown opcode', '838000000000'],
    ['text that is not UTF-8', '818100000000ff'],
    ['a close frame with a code', '88820000000003e8'],
  ])('gets a close frame with no code for %s, and is dropped', async (_, frame) => {
    const client = await pushStream();
    const socket = await connect(client);
    socket.send(frame);
    await socket.closed;
    expect(socket.frames()).toBe('8800');
    await client.subscribed('a', 0);
  });

  test('is cut if it answers no ping, while one that answers stays', async () => {
    const clock = vi.spyOn(performance, 'now').mockReturnValue(0);
    onTestFinished(() => clock.mockRestore());
    const client = await pushStream({ pingMessageInterval: 0.02 });
    const [answering, silent] = [await client.socket('/ws/a'), await connect(client)];
    clock.mockReturnValue(40_000);
    await once(answering, 'ping');
    // The server has read the answer to its own ping by the time that it answers this one.
    answering.ping();
    await once(answering, 'pong');
    await client.subscribed('a', 2);
    clock.mockReturnValue(80_000);
    await silent.closed;
    await client.publish('a', 'x');
    expect(await answering.take(1)).toEqual(['x']);
  });

  test('is not waited for after a refusal', async () => {
    const socket = await connect(await pushStream(), '/ws/ALL');
    await expect.poll(() => socket.socket.closed, PATIENT).toBe(true);
    expect(socket.frames()).toMatch(/^88..03f0/);
  });

  test('is cut when unfinished messages fill their total, if it began first', async () => {
    const client = await pushStream({ websocketAllowPublish: true }, { maxMessageBytes: 2 ** 25 });
    const publisher = await client.socket('/ws/a');
    publisher.send('whole');
    await publisher.take(1);
    const sockets = [];
    for (let n = 0; n < 3; n++) {
      const socket = await connect(client, '/ws/b');
      socket.send('81ff000000000200000000000000');
      await new Promise((resolve) => socket.socket.write(Buffer.alloc(30 * 2 ** 20), resolve));
      sockets.push(socket);
    }
    await sockets[0].closed;
    await client.subscribed('b', 2);
    publisher.send('again');
    expect(await publisher.take(2)).toEqual(['whole', 'again']);
  });

  test('each fragment of an unfinished message counts for its memory, also behind a ping', async () => {
    const client = await pushStream();
    const sockets = [];
    for (let n = 0; n < 18; n++) {
      const socket = await connect(client);
      socket.send(`010178 8900 ${'000178'.repeat(16_000)}`.replaceAll(' ', ''));
      await expect.poll(socket.frames, { interval: 1 }).toBe('8a00');
      sockets.push(socket);
    }
    await client.subscribed('a', 16);
    await sockets[1].closed;
  });
});
