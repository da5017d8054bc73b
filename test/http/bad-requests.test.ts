import { expect, test } from 'vitest';
import { serve } from '../support/fanwire.js';
import { requestFor, sendRaw } from '../support/raw.js';
import { listen } from '../support/stream.js';

/** A server, and a check that its subscriber has heard nothing and still hears. */
async function withBystander() {
  const server = await serve({ maxMessageBytes: 1000, maxChannelsPerConnection: 10 });
  const stream = await listen(`${server.url}/?channels=a`);
  const requireUndisturbed = async () => {
    await fetch(`${server.url}/publish/a`, { method: 'POST', body: 'fine' });
    expect(await stream.take(1)).toEqual(['fine']);
  };
  return { port: server.port, requireUndisturbed };
}

const posting = (path: string, header: string) => requestFor(path, 'POST', `${header}\r\n`);
const CHUNKED = 'Transfer-Encoding: chunked';
const CHUNK = `1000\r\n${'x'.repeat(0x1000)}\r\n`;

test.each([
  ['not HTTP', 400, '\x16\x03\x01 hello\r\n\r\n'],
  ['a space in the address', 400, requestFor('/?channels=a b')],
  ['an address that is no URL', 400, requestFor('http://[/?channels=a')],
  ['a broken escape in the path', 404, requestFor('/%E0%A4%A')],
  ['two lengths', 400, posting('/publish/a', 'Content-Length: 1\r\nContent-Length: 2')],
  ['a broken chunk', 400, `${posting('/publish/a', CHUNKED)}1\r\nx\r\nzz\r\n`],
  ['a huge head', 431, requestFor(`/?channels=${'a'.repeat(100_000)}`)],
  ['a huge length, before any of the body', 413, posting('/publish/a', 'Content-Length: 9999999999')],
  [
    'deeply nested JSON',
    400,
    `${posting('/publish', 'Content-Length: 60000')}${'['.repeat(30_000)}${']'.repeat(30_000)}`,
  ],
])('%s gets a %i in JSON', async (_, status, request) => {
  const { port, requireUndisturbed } = await withBystander();
  const client = await sendRaw(port, request);
  await expect
    .poll(client.text, { timeout: 9000 })
    .toMatch(new RegExp(`^HTTP/1.1 ${status} .*"status":"error"`, 's'));
  await requireUndisturbed();
});

test.each([
  ['head', 431, 'GET / HTTP/1.1\r\nX: ', 'x'.repeat(4096)],
  ['payload', 413, posting('/publish/a', CHUNKED), CHUNK],
  ['form', 413, posting('/publish', CHUNKED), CHUNK],
  ['body for no route', 404, posting('/nowhere', CHUNKED), CHUNK],
])('an endless %s gets a %i, and is cut', async (_, status, head, more) => {
  const { port, requireUndisturbed } = await withBystander();
  const client = await sendRaw(port, head);
  const timer = setInterval(() => client.socket.write(more), 5);
  const answer = await client.closed.finally(() => clearInterval(timer));
  expect(answer).toMatch(new RegExp(`^HTTP/1.1 ${status} `));
  await requireUndisturbed();
});

test('a body that is cut short is not published', async () => {
  const { port, requireUndisturbed } = await withBystander();
  const client = await sendRaw(port, posting('/publish/a', 'Content-Length: 10'));
  client.socket.end('half');
  await client.closed;
  await requireUndisturbed();
});

test('a head or a body that never ends gets a 408, while a stream outlives those limits', async () => {
  const { port, requireUndisturbed } = await withBystander();
  const requests = ['GET / HTTP/1.1\r\n', `${posting('/publish/a', 'Content-Length: 10')}half`];
  const clients = await Promise.all(requests.map((request) => sendRaw(port, request)));
  for (const { closed } of clients) expect(await closed).toMatch(/^HTTP\/1.1 408 /);
  await requireUndisturbed();
});
