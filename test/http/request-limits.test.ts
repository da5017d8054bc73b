import { once } from 'node:events';
import { expect, test } from 'vitest';
import { HttpBroker } from '../../brokers/http.js';
import { recordsOf } from '../../src/http/request/fields.js';
import { InputGate } from '../../src/hub/input/input-gate.js';
import { Publisher } from '../../src/hub/input/publisher.js';
import { serve } from '../support/fanwire.js';
import { heldBytes } from '../support/memory.js';
import { requestFor, sendRaw } from '../support/raw.js';
import { listen } from '../support/stream.js';

const SECRET = { Authorization: 'Bearer secret' };
const MULTIPART = { 'Content-Type': 'multipart/form-data; boundary=b' };
const PART = '--b\r\nContent-Disposition: form-data; name="a"\r\n\r\n\r\n';

const list = (count: number, item: string) => `[${Array(count).fill(item)}]`;
const names = (count: number) => Array.from({ length: count }, (_, index) => `c${index}`);
const posting = (path: string, body: string, headers = 'Authorization: Bearer secret\r\n') =>
  requestFor(path, 'POST', `${headers}Content-Length: ${body.length}\r\n`) + body;

async function post(url: string, body: string, headers = {}) {
  const response = await fetch(url, { method: 'POST', body, headers });
  return `${response.status} ${(await response.json()).error ?? 'ok'}`;
}

test('a long query with a large batch is refused to a stranger, and served to a publisher', async () => {
  const { url } = await serve({ httpSecret: 'secret' });
  const stream = await listen(`${url}/?channels=a`);
  const query = names(9998).join('&');
  expect(await post(`${url}/publish?${query}`, list(10_000, '{}'))).toMatch(/^401 /);
  expect(await post(`${url}/disconnect?${query}`, list(10_000, '{}'))).toMatch(/^401 /);
  expect(await post(`${url}/publish?${query}&channel=a&message=x`, list(10_000, '{}'), SECRET)).toBe(
    '200 ok',
  );
  expect(await stream.take(10_000)).toHaveLength(10_000);
});

test.each<[string, RegExp, string, string, object?]>([
  ['fields in a query', /^413 .*10000 fields/, `/publish/a?${'a&'.repeat(10_000)}`, 'x'],
  ['fields in a form', /^413 .*10000 fields/, '/publish', 'a&'.repeat(10_000)],
  ['parts', /^413 .*10000 fields/, '/publish', `${PART.repeat(10_001)}--b--`, MULTIPART],
  ['values', /^413 .*50000 values/, '/publish', `{"channel":${list(50_001, '1')}}`],
  ['messages', /^413 .*10000 messages/, '/publish', list(5001, '{"channel":[1,2],"message":1}')],
  ['inherited values', /^413 .*50000 values/, `/publish?${'key&'.repeat(6)}`, list(10_000, '{}')],
  [
    'inherited bytes',
    /^413 .*bytes, with the query/,
    `/publish?event=${'+'.repeat(4000)}`,
    list(10_000, '{}'),
  ],
  [
    'copied bytes',
    /^413 .*67108864 bytes/,
    '/publish',
    JSON.stringify({ channel: names(65), message: 'x'.repeat(2 ** 20) }),
  ],
  ['levels', /^400 .*10000 deep/, '/publish', `{"a":${'['.repeat(10_000)}${']'.repeat(10_000)}}`],
  ['bytes of headers', /^431 /, '/publish/a', 'x', { 'Accept-Encoding': 'a,'.repeat(33_000) }],
  ['headers', /^431 /, '/publish/a', 'x', Object.fromEntries(names(256).map((name) => [name, '1']))],
])('too many %s are refused', async (_, answer, path, body, headers) => {
  const { url } = await serve({ httpSecret: 'secret' });
  expect(await post(url + path, body, { ...SECRET, ...headers })).toMatch(answer);
});

test('a list of channels is not read far past its limit', async () => {
  const { url } = await serve();
  const response = await fetch(`${url}/?channels=${'a,'.repeat(10_001)}`);
  expect(await response.text()).toContain('more than 10000 names');
});

test('a stranger hears of the secret before any fault of the batch', async () => {
  const { url } = await serve({ httpSecret: 'secret' });
  expect(await post(`${url}/publish`, list(5001, '{"channel":[1,2]}'))).toMatch(/^401 /);
});

test.each([
  ['/publish/a', 401, { httpSecret: 'secret' }],
  ['/publish', 403, { trustedPeers: ['192.0.2.1'] }],
])('where no body could help, %s answers %i without waiting for it', async (path, status, options) => {
  const client = await sendRaw(
    (await serve(options)).port,
    requestFor(path, 'POST', 'Content-Length: 9\r\n'),
  );
  expect(await client.closed).toMatch(new RegExp(`^HTTP/1.1 ${status} `));
});

test.each([
  ['no Host', 400, 'GET /health HTTP/1.1\r\n\r\n'],
  ['an unknown Expect', 417, requestFor('/health', 'GET', 'Expect: much\r\n')],
])('a request with %s gets a %i', async (_, status, request) => {
  const client = await sendRaw((await serve()).port, request);
  expect(await client.closed).toMatch(new RegExp(`^HTTP/1.1 ${status} `));
});

/** A server whose broker notes each message, and the turn of the event loop in which it came. */
async function serveWithTurns() {
  const clock = { turn: 0 };
  const tick = () => {
    clock.turn++;
    ticking = setImmediate(tick);
  };
  let ticking = setImmediate(tick);
  const broker = new HttpBroker();
  const published = [];
  broker.publish = async ({ payload }) =>
    void published.push({ text: payload.toString('latin1', 0, 9), turn: clock.turn });
  const server = await serve({ httpSecret: 'secret', app: (app) => app.useBroker(broker) });
  void server.closed.then(() => clearImmediate(ticking));
  const mostInOneTurn = () => {
    const counts = new Map();
    for (const { turn } of published) counts.set(turn, (counts.get(turn) ?? 0) + 1);
    return Math.max(...counts.values());
  };
  return { ...server, published, mostInOneTurn };
}

test('a large batch goes out over several turns, and a request behind it does not overtake it', async () => {
  const { port, published, mostInOneTurn } = await serveWithTurns();
  const texts = names(10_000);
  const batch = JSON.stringify(
    texts.map((message) => ({ channel: 'a', message, other: Array(100).fill(0) })),
  );
  await sendRaw(port, posting('/publish', batch) + posting('/publish/a', 'last'));
  await expect.poll(() => published.length).toBe(10_001);
  expect(published.map(({ text }) => text)).toEqual([...texts, 'last']);
  expect(mostInOneTurn()).toBeLessThanOrEqual(1000);
});

test('a large message to many channels goes out over several turns', async () => {
  const { url, mostInOneTurn } = await serveWithTurns();
  const body = JSON.stringify({ channel: names(10), message: 'x'.repeat(2 ** 20) });
  expect(await post(`${url}/publish`, body, SECRET)).toBe('200 ok');
  expect(mostInOneTurn()).toBe(2);
});

test.each([
  ['JSON', `{${'"a":{},'.repeat(900_000)}"b":1}`, {}],
  ['form', `${'%41'.repeat(200)}&`.repeat(9999), {}],
  ['multipart', `${PART.repeat(10_000)}--b--`, { 'content-type': MULTIPART['Content-Type'] }],
])('a large body of %s lets the event loop turn while it is parsed', async (_, body, headers) => {
  let hasTurned = false;
  setImmediate(() => {
    hasTurned = true;
  });
  await recordsOf({ req: { headers }, querystring: '' } as never, Buffer.from(body));
  expect(hasTurned).toBe(true);
});

test.each([
  ['messages', 100_000, 1],
  ['bytes', 128, 2 ** 20],
])(
  'while too many %s wait, a batch is refused and one message makes its own room',
  async (_, count, size) => {
    const sent = [];
    const input = { publish: async ({ channel }) => void sent.push(channel), gate: new InputGate() };
    const publisher = new Publisher(input as never, 2 ** 20, { hasPresence: false });
    const payload = Buffer.alloc(size);
    const waiting = publisher.send(Array(count).fill({ channel: 'a', payload }));
    const refused = publisher.send(Array(65).fill({ channel: 'b', payload }));
    const single = publisher.send([{ channel: 'c', payload: Buffer.alloc(2 ** 20) }]);
    expect(sent).toEqual(['a']);
    await expect(refused).rejects.toMatchObject({ status: 503 });
    await Promise.all([waiting, single]);
    expect(sent).toEqual([...Array(count).fill('a'), 'c']);
    await publisher.send(Array(65).fill({ channel: 'b', payload }));
  },
);

test('a long pipeline of publishes is served in order, a read at a time', async () => {
  const { port, published, mostInOneTurn } = await serveWithTurns();
  const texts = names(5000);
  const client = await sendRaw(port, texts.map((text) => posting('/publish/a', text)).join(''));
  await expect.poll(() => client.text().split('200 OK').length - 1).toBe(5000);
  expect(published.map(({ text }) => text)).toEqual(texts);
  expect(mostInOneTurn()).toBeLessThan(2 ** 16 / posting('/publish/a', 'c0').length + 2);
});

test('a body of one-byte chunks arrives whole', async () => {
  const { url, port } = await serve();
  const stream = await listen(`${url}/?channels=a`);
  const text = names(10_000).join();
  const chunks = text.replace(/./g, '1\r\n$&\r\n');
  await sendRaw(
    port,
    `${requestFor('/publish/a', 'POST', 'Transfer-Encoding: chunked\r\n')}${chunks}0\r\n\r\n`,
  );
  expect(await stream.take(1)).toEqual([text]);
});

const PADDING = 500_000;

test.each<[string, (name: string) => string]>([
  ['other parameters', (name) => requestFor(`/?channels=${name}&pad=${'x'.repeat(PADDING)}`)],
  ['commas', (name) => requestFor(`/?channels=${name}${','.repeat(PADDING)}`)],
  ['spaces', (name) => posting(`/publish/${name}?event=${name}${'+'.repeat(PADDING)}`, 'x', '')],
  [
    'other members',
    (name) =>
      posting('/publish', JSON.stringify({ channel: name, message: 'x', pad: 'x'.repeat(PADDING) }), ''),
  ],
])('a name that is kept does not keep the %s that padded it', async (_, requestWith) => {
  const kept = [];
  const keep = async (given) => void kept.push(given);
  const broker = Object.assign(new HttpBroker(), { kind: 'pubsub', subscribe: keep, publish: keep });
  const { url, port } = await serve({ trustedPeers: ['127.0.0.1'], app: (app) => app.useBroker(broker) });
  const before = heldBytes();
  for (const name of names(24)) {
    const { socket, closed } = await sendRaw(port, requestWith(`a-name-long-enough-to-be-a-slice-${name}`));
    expect(String(await once(socket, 'data'))).toMatch(/^HTTP\/1.1 200/);
    socket.destroy();
    await closed;
  }
  await fetch(`${url}/health`);
  await expect.poll(() => heldBytes() - before).toBeLessThan(12 * PADDING);
  expect(kept.length).toBeGreaterThanOrEqual(24);
});
