import { once } from 'node:events';
import { Http2ServerResponse } from 'node:http2';
import { afterAll, expect, onTestFinished, test, vi } from 'vitest';
import { dropForeignCredentials } from '../../src/auth/browser-credentials.js';
import { ParsePacer } from '../../src/http/request/body-pool.js';
import { makeCertificate } from '../support/certificate.js';
import { serve } from '../support/fanwire.js';
import { requestFor, sendRaw } from '../support/raw.js';
import { connectHttp2, listen } from '../support/stream.js';
import { countTurns, mostInOneTurn } from '../support/turns.js';

// Each of these would keep the event loop for hundreds of milliseconds, if it were parsed in one go.

const { cert, certFile, keyFile, remove } = await makeCertificate();
afterAll(remove);

const LONG_HOST = encodeURIComponent(
  String.fromCharCode(...Array.from({ length: 5000 }, (_, n) => 0x4e00 + n)),
);

async function ask(port: number, path: string, body?: Buffer, type = 'text/plain') {
  const headers = `Connection: close\r\nContent-Type: ${type}\r\nContent-Length: ${body?.length ?? 0}\r\n`;
  const head = Buffer.from(requestFor(path, body ? 'POST' : 'GET', headers), 'latin1');
  return (await sendRaw(port, Buffer.concat([head, body ?? Buffer.alloc(0)]))).closed;
}

function spyOn(owner, method: string) {
  const spy = vi.spyOn(owner, method);
  onTestFinished(() => spy.mockRestore());
  return spy;
}

test.each([
  ['names a host', /^HTTP\/1.1 200/, 'http://localhost/health?a=b'],
  ['has a fragment', /^HTTP\/1.1 200/, '/health?a#b'],
  ['is long and plain', /^HTTP\/1.1 200/, `/health?${'{'.repeat(70_000)}`],
  ['names no valid host', /^HTTP\/1.1 400 .*is not a URL/s, 'http://[/health'],
  ['names a user with a bad escape', /^HTTP\/1.1 400 .*is not a URL/s, 'http://%@localhost/health'],
  [
    'is long and names a host',
    /^HTTP\/1.1 400 .*start with its path/s,
    `http://${LONG_HOST.repeat(2)}/health`,
  ],
  ['is long and has a fragment', /^HTTP\/1.1 400 .*have no \\"#/s, `/health?${'{'.repeat(70_000)}#`],
])('an address that %s gets %s', async (_, answer, path) => {
  expect(await ask((await serve()).port, path)).toMatch(answer);
});

test('a long host is not given to the URL parser, from an address or from a page', async () => {
  const [canParse, parse] = [spyOn(URL, 'canParse'), spyOn(URL, 'parse')];
  await ask((await serve()).port, `http://${LONG_HOST}/health`);
  const cookieFrom = (page) => {
    const ctx = { host: 'own.example', req: { headers: { cookie: 'a=b' } } };
    dropForeignCredentials(ctx, page, []);
    return ctx.req.headers.cookie;
  };
  expect(cookieFrom(`https://own.example/${'x'.repeat(1000)}`)).toBe('a=b');
  expect(cookieFrom(`https://${LONG_HOST}/`)).toBeUndefined();
  expect(cookieFrom(`https://own.example:${'0'.repeat(400)}@other.example/`)).toBeUndefined();
  const lengths = [...canParse.mock.calls, ...parse.mock.calls].map(([url]) => url.length);
  expect(Math.max(...lengths)).toBe(300);
});

const THAI = 'text/plain; charset=windows-874';
const thai = (start: string, bytes: number) => Buffer.concat([Buffer.from(start), Buffer.alloc(bytes, 0xa1)]);

test.each([
  ['many values that start like UTF-16', `/publish?${'key=%FF%FEa&'.repeat(2000)}`, Buffer.from('x'), 2000],
  ['one long value in another charset', '/publish', thai('other=x&message=%41', 2 ** 21), 100],
])('%s are read in steps', async (_, path, body, leastSteps) => {
  const { port } = await serve({ httpSecret: 'secret' });
  const isDue = vi.spyOn(ParsePacer.prototype, 'isDue', 'get');
  onTestFinished(() => isDue.mockRestore());
  const pause = spyOn(ParsePacer.prototype, 'pause');
  expect(await ask(port, path, body, THAI)).toMatch(/^HTTP\/1.1 401/);
  expect(isDue.mock.calls.length).toBeGreaterThan(leastSteps);
  expect(pause).toHaveBeenCalled();
});

test.each([1, 200_000])('%i euro signs in windows-1252 arrive as such', async (count) => {
  const { port, url } = await serve();
  const stream = await listen(`${url}/?channels=a`);
  await ask(port, '/publish/a', Buffer.alloc(count, 0x80), 'text/plain; charset=windows-1252');
  expect(await stream.take(1)).toEqual(['€'.repeat(count)]);
});

test('a long message in another charset arrives whole', async () => {
  const { port, url } = await serve();
  const stream = await listen(`${url}/?channels=a`);
  await ask(port, '/publish', Buffer.from(`channel=a&message=${'%A1'.repeat(200_000)}`), THAI);
  expect(await stream.take(1)).toEqual(['ก'.repeat(200_000)]);
});

test.each([
  ['key', /^HTTP\/1.1 413 .*not \\"message/s, 'key=', 2 ** 20],
  ['name of a field', /^HTTP\/1.1 413 .*not \\"message/s, 'x', 2 ** 20],
  ['channel', /^HTTP\/1.1 400 .*longer than 255 bytes/s, 'channel=', 20_000],
])(
  'a %s that is far too long is refused before the authorizers are asked',
  async (_, answer, start, bytes) => {
    const { port } = await serve({ jwtSecret: 'x'.repeat(40), httpSecret: 'secret' });
    expect(await ask(port, '/publish', thai(start, bytes), THAI)).toMatch(answer);
  },
);

test.each([
  [417, { ':path': '/health', expect: 'more' }],
  [405, { ':method': 'CONNECT', ':authority': 'localhost:1' }],
])('HTTP/2 requests that get a %i take turns like any other', async (status, headers) => {
  const { tlsUrl } = await serve({ useSsl: true, sslCert: certFile, sslKey: keyFile });
  const session = connectHttp2(tlsUrl, cert);
  await once(session, 'remoteSettings');
  const [turn, turns, { writeHead }] = [countTurns(), [], Http2ServerResponse.prototype];
  spyOn(Http2ServerResponse.prototype, 'writeHead').mockImplementation(function (...args) {
    turns.push(turn());
    return writeHead.apply(this, args);
  });
  const asking = Array.from({ length: 400 }, () => once(session.request(headers).end(), 'response'));
  expect(new Set((await Promise.all(asking)).map(([head]) => head[':status']))).toEqual(new Set([status]));
  expect(turns).toHaveLength(400);
  expect(mostInOneTurn(turns)).toBeLessThanOrEqual(200);
});
