import { encode } from '@msgpack/msgpack';
import { createParser } from 'eventsource-parser';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { channelProblem } from '../../brokers/topic.js';
import { readPaddings } from '../../config/schema/dialects/push-stream.js';
import { Refusal } from '../../src/base/refusal.js';
import { bytesOf } from '../../src/delivery/encodings/encoding.js';
import { pairEncoding } from '../../src/dialects/django-sse/encoding.js';
import { rawArgument } from '../../src/dialects/nginx/arguments.js';
import { httpDate, secondOf } from '../../src/dialects/nginx/time-tag.js';
import { channelOf } from '../../src/dialects/push-relay/channel-name.js';
import * as relay from '../../src/dialects/push-relay/route-settings.js';
import { eventSourceEncoding } from '../../src/dialects/push-stream/encodings.js';
import { cursorOf, readChannels } from '../../src/dialects/push-stream/request.js';
import { mergeSettings } from '../../src/dialects/push-stream/route-settings.js';
import { compile, notice } from '../../src/dialects/push-stream/template.js';
import { publisherIdEncoding } from '../../src/dialects/redisse/encoding.js';
import { sinapseEncoding } from '../../src/dialects/sinapse/encoding.js';

const holds = (...parts) => fc.assert(fc.property(...parts), { seed: 12, numRuns: 500 });
const madeOf = (...pieces: string[]) => fc.string({ unit: fc.constantFrom(...pieces), maxLength: 14 });
const decoded = (bytes: string) => Buffer.from(bytes, 'latin1').toString();
const requestWith = (querystring: string, header = '') => ({ querystring, get: () => header });

const texts = madeOf(...'"\'`\\$}{<\r\n\0\u2028é😀 u', '~id~', '</script>', 'id: ', 'event: missedevents');
const queries = madeOf(...'&=%+/*,.a\xe9\xff', 'id', 'ID', 'id=', '%2F', '%00', '%C3', 'g/', 'x'.repeat(130));

function valueOrRefusal(read) {
  try {
    return read();
  } catch (error) {
    expect(error).toBeInstanceOf(Refusal);
  }
}

function eventsIn(bytes: string) {
  const events = [];
  createParser({ onEvent: (event) => events.push(event) }).feed(decoded(bytes));
  return events;
}

function entryOf(bytes: string) {
  const stamp = { serial: 1, second: 0, rank: 0, channelRank: 0 };
  return { kind: 'message', channel: 'c', cursor: 'cursor', bytes, note: stamp };
}

describe('a template', () => {
  const templates = madeOf(...'"\'`\\~<\né ', '~text~', '~id~', '~channel~', '~text', '~nothing~');

  test('of any text compiles, and with no escapes is a plain substitution in one pass', () => {
    holds(templates, texts, (source, text) => {
      const values = { text, id: '-2', channel: 'c' };
      const fields = notice(-2, text, 'c');
      expect(typeof compile(source, true).fill(fields)).toBe('string');
      const expected = source.replace(/~(text|id|channel)~/g, (_, name) => values[name]);
      expect(decoded(compile(source, false).fill(fields))).toBe(expected);
    });
  });

  test('keeps any text within its quotes, and out of the markup around them', () => {
    holds(fc.constantFrom('"', "'", '`'), fc.constantFrom('', '<i>'), texts, (quote, tag, text) => {
      const filled = decoded(compile(`${tag}${quote}~text~${quote}`, true).fill(notice(-1, text)));
      const literal = filled.slice(tag.length);
      expect(new Function(`return ${literal}`)()).toBe(text);
      expect(literal.slice(1, -1)).not.toMatch(tag ? /[<"\r\n]|\}\{/ : /[\r\n]|\}\{/);
    });
  });

  test('lets no text add a field over EventSource', () => {
    holds(templates, texts, fc.boolean(), (messageTemplate, text, escapeQuoted) => {
      const encoding = eventSourceEncoding(mergeSettings({ messageTemplate, escapeQuoted }), 1000);
      expect(encoding.message(entryOf(bytesOf(text)), true)).toMatch(/^(?:data: [^\r\n]*\n+)+$/);
    });
  });
});

describe('a request', () => {
  test('gives the first argument of a name, as a split of the query would', () => {
    holds(queries, fc.constantFrom('id', 'a', '.'), (query, name) => {
      const pair = query.split('&').find((one) => one.toLowerCase().startsWith(`${name}=`));
      expect(rawArgument(query, name)).toBe(pair?.slice(name.length + 1) ?? '');
    });
  });

  test('to push-stream names channels, or is refused', () => {
    holds(madeOf(...'/.b19*é ', '.b', 'ALL', '9'.repeat(400)), (path) => {
      const channels = valueOrRefusal(() => readChannels(path, mergeSettings())) ?? [];
      for (const [name, backtrack] of channels) {
        expect(name).toMatch(/^(?!ALL$)[^/*]+$/);
        expect(backtrack).toBeGreaterThanOrEqual(0);
      }
    });
    const lists = fc.uniqueArray(fc.tuple(fc.stringMatching(/^[a-z.]{1,5}$/), fc.nat()), {
      minLength: 1,
      selector: ([name]) => name,
    });
    holds(lists, (list) => {
      const path = list.map(([name, backtrack]) => `/${name}.b${backtrack}`).join('');
      expect([...readChannels(path, mergeSettings())]).toEqual(list);
    });
  });

  test('to push-stream has a cursor of numbers, has none, or is refused', () => {
    const dates = madeOf(...' ,:+;19', 'Thu, ', '01 Jan 1970 ', '00:00:00', ' GMT', 'W/', 'x'.repeat(600));
    const location = mergeSettings({ lastReceivedMessageTime: 'id', lastReceivedMessageTag: 'a' });
    holds(queries, fc.oneof(dates, fc.nat().map(httpDate)), (query, header) => {
      const { timeTag } = valueOrRefusal(() => cursorOf(requestWith(query, header), location)) ?? {};
      expect(!timeTag || (Number.isInteger(timeTag.second) && timeTag.tag >= 0)).toBe(true);
    });
    holds(fc.nat(), (second) => secondOf(httpDate(second)) === second);
  });

  test("to push-relay names a valid channel outside other routes' groups, or none", () => {
    holds(queries, (query) => {
      const channel = channelOf(requestWith(`id=${query}`), relay.mergeSettings(), new Set(['g']));
      expect(channel && channelProblem(channel)).toBeUndefined();
      expect(channel ?? '').not.toMatch(/^g\//);
    });
  });
});

test('a padding setting is read, or is a syntax error', () => {
  holds(madeOf(...'a,:1([*', ',1,2'), (source) => {
    try {
      for (const { headerBytes, messageBytes } of readPaddings(source)) {
        expect(headerBytes + messageBytes).toBeLessThan(2_000_000);
      }
    } catch (error) {
      expect(error).toBeInstanceOf(SyntaxError);
    }
  });
});

const names = fc.oneof(texts, fc.constantFrom('missedevents', 'lastEventId', ' missedevents', 'a'));
const pairs = fc.tuple(names, fc.oneof(texts, fc.jsonValue()));
const noise = fc.uint8Array().map((bytes) => Buffer.from(bytes).toString('latin1'));

test.each([
  ['django-sse', pairEncoding(1000), (pair) => bytesOf(JSON.stringify(pair))],
  ['Sinapse', sinapseEncoding(1000, false), (pair) => Buffer.from(encode(pair)).toString('latin1')],
  [
    'Redisse',
    publisherIdEncoding(1000, false),
    ([name, data]) => bytesOf(`id: 1\nevent: ${name}\ndata: ${JSON.stringify(data)}\n\n`),
  ],
])("any payload for %s is one event, and never one of the server's", (_, encoding, write) => {
  holds(
    fc.oneof(
      pairs.map(write),
      noise,
      noise.map((bytes) => `\x92${bytes}`),
    ),
    (bytes) => {
      const events = eventsIn(encoding.message(entryOf(bytes), true));
      expect(events).toHaveLength(1);
      expect(events[0].event ?? '').not.toMatch(/^\s*(?:missedevents|lastEventId)\s*$/);
    },
  );
});
