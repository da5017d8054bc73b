import { expect, test } from 'vitest';
import { HttpBroker } from '../../brokers/http.js';
import { BrokerError, type FanwireOptions } from '../../src/index.js';
import { serve } from '../support/fanwire.js';
import { listen } from '../support/stream.js';

/** Posts, and gives the answer with all that a subscriber of every channel heard, as `channel|event|data`. */
async function post(path: string, body?: BodyInit, headers = {}, options: FanwireOptions = {}) {
  const { url, publish } = await serve({ wildcards: true, ...options });
  const stream = await listen(`${url}/?channels=*&format=json`);
  const answer = await fetch(url + path, { method: 'POST', body, headers });
  await publish('end', '');
  await stream.until(() => stream.text.includes('"channel":"end"'));
  const heard = stream
    .data()
    .slice(0, -1)
    .map((data) => Object.values(JSON.parse(data)).join('|'));
  return { status: answer.status, body: await answer.json(), heard };
}

const type = (value: string) => ({ 'Content-Type': value });
const JSON_TYPE = type('application/json');
const FORM_TYPE = type('application/x-www-form-urlencoded');
const DOCUMENT = '{"channel":"a","message":"é"}';

function multipart(fields: [string, string | Blob][]) {
  const form = new FormData();
  for (const [name, value] of fields) form.append(name, value);
  return form;
}

test.each<[string, string[], string, BodyInit?, object?]>([
  [
    'a form',
    ['a|e|x y&é', 'b|e|x y&é'],
    '/publish',
    'channel=a&channel=b&event=e&message=x+y%26%C3%A9',
    FORM_TYPE,
  ],
  ['a form with a bare % and raw UTF-8', ['é|message|100%'], '/publish', 'channel=é&message=100%', FORM_TYPE],
  ['a form saved on Windows', ['a|message|x'], '/publish', '\ufeffChannel[]=a&message=x\r\n', FORM_TYPE],
  [
    'a form in Latin-1',
    ['a|message|é'],
    '/publish',
    'channel=a&message=%E9',
    type('application/x-www-form-urlencoded; charset=ISO-8859-1'),
  ],
  [
    'an empty message and event',
    ['a|message|'],
    '/publish',
    'channel=a&channel=a&message=&event=',
    FORM_TYPE,
  ],
  ['a form that ends in blank lines', ['a|message|à '], '/publish', 'channel=a&message=à \r \n\n', FORM_TYPE],
  ['an event with stray spaces', ['a|e|x'], '/publish', 'channel=a&message=x&event=+e+', FORM_TYPE],
  ['a query', ['a|message|x'], '/publish/?channel=a&message=x'],
  ['a query and a form', ['a|message|x'], '/publish?channel=a', 'message=x', FORM_TYPE],
  [
    'multipart with a file',
    ['é|message|x\n'],
    '/publish',
    multipart([
      ['channel', 'é'],
      ['message', new Blob(['x\n'])],
    ]),
  ],
  [
    'JSON with a list',
    ['a|e|x', 'b|e|x'],
    '/publish',
    '{"channel":["a","b"],"message":"x","event":"e"}',
    JSON_TYPE,
  ],
  ['JSON that curl calls a form', ['a|message|é'], '/publish', DOCUMENT, FORM_TYPE],
  ['JSON with a BOM and CRLF', ['a|message|é'], '/publish', `\ufeff${DOCUMENT}\r\n`, JSON_TYPE],
  ['JSON in UTF-16', ['a|message|é'], '/publish', Buffer.from(`\ufeff${DOCUMENT}`, 'utf16le'), JSON_TYPE],
  ['JSON in UTF-16 with no mark', ['a|message|é'], '/publish', Buffer.from(DOCUMENT, 'utf16le'), JSON_TYPE],
  [
    'a batch of values that are no strings',
    ['1|message|{"id":12345678901234567890,"s":"a \\" }"}', 'a|message|[1.0,{}]', 'a|message|null'],
    '/publish',
    '[{"channel":1,"message":{"id": 12345678901234567890, "s": "a \\" }"}}, {"message":[1.0,{}],"channel":"a"},{"channel":"a","message":null,"event":null}]',
  ],
  ['an empty batch', [], '/publish', '[]', JSON_TYPE],
  ['a body', ['a/b é|e| message=%41\r\n'], '/publish/a/b%20%C3%A9?event=e', ' message=%41\r\n', FORM_TYPE],
  ['no body', ['a|message|'], '/publish/a'],
  ['a body to a name with a bare %', ['100%|message|x'], '/publish/100%', 'x'],
  ['a body that is not UTF-8', ['a|message|a\ufffdb'], '/publish/a', Buffer.from([0x61, 0xff, 0x62])],
  [
    'a body in a declared charset',
    ['a|message|é'],
    '/publish/a',
    Buffer.from([0xe9]),
    type('text/plain; charset=latin1'),
  ],
])('%s is published', async (_, heard, path, body, headers) => {
  expect(await post(path, body, headers)).toEqual({ status: 200, body: { status: 'ok' }, heard });
});

const LONG = 'x'.repeat(101);

test.each<[number, string, string, BodyInit?, object?]>([
  [400, 'no "channel"', '/publish', 'message=x'],
  [400, 'no "message"', '/publish', 'channel=a'],
  [400, 'more than one', '/publish', 'channel=a&message=1&message=2'],
  [400, 'comma', '/publish', 'channel=a,b&message=x'],
  [400, '"a*"', '/publish/a*', 'x'],
  [400, '"fanwire,control"', '/publish/fanwire,control', '{"type":"disconnect","user":"u"}'],
  [400, '255 bytes', `/publish/${'é'.repeat(128)}`, 'x'],
  [400, 'reserved', '/publish/a?event=missedevents', 'x'],
  [400, 'reserved', '/publish', 'channel=a&message=x&event=error'],
  [400, 'control character', '/publish/a?event=a%0Adata:x', 'x'],
  [400, 'not valid JSON', '/publish', '{"channel":"a",', JSON_TYPE],
  [400, 'array of objects', '/publish', '[1]', JSON_TYPE],
  [400, 'item 2', '/publish', `[${DOCUMENT},{"channel":"a"}]`],
  [400, 'reserved', '/publish', `[${DOCUMENT},{"channel":"a","message":"x","event":"open"}]`],
  [400, 'UTF-8', '/publish', Buffer.from(DOCUMENT, 'latin1'), JSON_TYPE],
  [400, 'multipart', '/publish', 'x', type('multipart/form-data')],
  [
    400,
    'multipart',
    '/publish',
    '--b\r\nContent-Disposition: form-data; name="a"\r\n\r\nx',
    type('multipart/form-data; boundary=b'),
  ],
  [400, 'uncompressed', '/publish/a', 'x', { 'Content-Encoding': 'gzip' }],
  [400, 'charset', '/publish/a', 'x', type('text/plain; charset=nonsense')],
  [413, '--max-message-bytes', '/publish/a', LONG],
  [413, '--max-message-bytes', '/publish', `[${DOCUMENT},{"channel":"a","message":"${LONG}"}]`],
  [413, 'in parts', '/publish', `[${Array(10_001).fill('{}')}]`],
])('a %i says %s, and nothing is sent (case %#)', async (status, cause, path, body, headers) => {
  expect(await post(path, body, headers, { maxMessageBytes: 100 })).toEqual({
    status,
    body: { status: 'error', error: expect.stringContaining(cause) },
    heard: [],
  });
});

test('a message of the largest size passes, even with every byte escaped', async () => {
  const message = '\x01'.repeat(2 ** 20);
  const { heard } = await post('/publish', JSON.stringify({ channel: 'a', message }));
  expect(heard.map((line) => line === `a|message|${message}`)).toEqual([true]);
});

test.each<[number, string, string, object?]>([
  [200, '/publish', 'channel=a&message=x&key=1e3'],
  [200, '/publish', '{"channel":"a","message":"x","key":"1e3"}'],
  [200, '/publish/a?key=1e3', 'x'],
  [200, '/publish/a', 'x', { Authorization: 'bearer 1e3' }],
  [401, '/publish/a', 'key=1e3'],
  [401, '/publish/a?key=1000', 'x'],
  [401, '/publish/a?key=1e', 'x'],
  [401, '/publish', 'channel=a&message=x&key='],
])('with a secret, the answer is %i to %s %s %o', async (status, path, body, headers) => {
  const heard = status === 200 ? ['a|message|x'] : [];
  expect(await post(path, body, headers, { httpSecret: '1e3' })).toMatchObject({ status, heard });
});

test.each<[object, FanwireOptions]>([
  [{ 'X-Forwarded-For': '127.0.0.1' }, {}],
  [{ Origin: 'https://other.example' }, {}],
  [{}, { trustedPeers: ['192.0.2.0/24'] }],
])('with no secret, %o under %o is a 403 that names both flags', async (headers, options) => {
  expect(await post('/publish/a', 'x', headers, options)).toEqual({
    status: 403,
    body: { status: 'error', error: expect.stringMatching(/--http-secret.*--trusted-peers/) },
    heard: [],
  });
});

test.each([
  ['unavailable', 503, '1'],
  ['unknown', 504, null],
  ['refused', 403, null],
] as const)('a broker that fails with "%s" makes a %i', async (kind, status, retryAfter) => {
  const broker = Object.assign(new HttpBroker(), {
    publish: () => Promise.reject(new BrokerError(kind, 'the cause')),
  });
  const { url } = await serve({ app: (app) => app.useBroker(broker) });
  const answer = await fetch(`${url}/publish/a`, { method: 'POST' });
  expect([answer.status, answer.headers.get('Retry-After')]).toEqual([status, retryAfter]);
  expect((await answer.json()).error).toContain('the cause');
});
