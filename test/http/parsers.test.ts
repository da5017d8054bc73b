import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Refusal } from '../../src/base/refusal.js';
import { documentToUtf8, toUtf8 } from '../../src/http/request/charset.js';
import { recordsOf, valuesOf } from '../../src/http/request/fields.js';
import { JsonMemberReader } from '../../src/http/request/json-members.js';
import { decodePath, formDecode, queryOf } from '../../src/http/request/query.js';
import { atOnce, STEP_BYTES } from '../../src/http/request/steps.js';

const RUNS = { seed: 12, numRuns: 500 };

const madeOf = (...pieces: string[]) => fc.string({ unit: fc.constantFrom(...pieces), maxLength: 30 });
const anyText = fc.string({ unit: 'grapheme' });
const anyBytes = fc.uint8Array({ maxLength: 60 }).map((bytes) => Buffer.from(bytes));

/** A text with one piece put in, or in the place of a character. */
const damaged = (texts: fc.Arbitrary<string>, ...pieces: string[]) =>
  fc.tuple(texts, fc.nat(), fc.nat(1), fc.constantFrom('', ...pieces)).map(([text, random, lost, piece]) => {
    const at = random % (text.length + 1);
    return text.slice(0, at) + piece + text.slice(at + lost);
  });

/** The result, or nothing for a refusal. Any other error fails the test. */
async function unlessRefused(task) {
  try {
    return await task();
  } catch (error) {
    if (error instanceof Refusal && error.status >= 400 && error.status < 500) return undefined;
    throw error;
  }
}

const textsOf = (record, name) => valuesOf(record, name).map(String);

const read = (body, type = '', querystring = '') =>
  recordsOf({ req: { headers: { 'content-type': type } }, querystring } as never, Buffer.from(body));

test('a query is read as the URL standard reads it', () => {
  const queries = madeOf('a', 'b', '=', '&', '+', '%', '%2', '%2B', '%26', '%C3', '%a9', '%zz', '%00', '[]');
  fc.assert(
    fc.property(queries, (querystring) => {
      expect([...queryOf({ querystring })]).toEqual([...new URL(`http://h/?${querystring}`).searchParams]);
    }),
    RUNS,
  );
});

test('any text comes back from a path or a query, escaped or as raw UTF-8', () => {
  fc.assert(
    fc.property(anyText, (text) => {
      const raw = Buffer.from(text.replace(/[%&+]/g, encodeURIComponent)).toString('latin1');
      for (const sent of [encodeURIComponent(text), raw]) {
        expect([decodePath(`+${sent}`), queryOf({ querystring: `a=${sent}` }).get('a')]).toEqual([
          `+${text}`,
          text,
        ]);
      }
    }),
    RUNS,
  );
});

const records = fc.array(fc.dictionary(anyText, fc.jsonValue({ stringUnit: 'grapheme' }), { maxKeys: 4 }), {
  maxLength: 3,
});
const documents = fc
  .tuple(records, fc.boolean(), fc.constantFrom('', '\t', '\r\n '))
  .map(([list, isBatch, indent]) => JSON.stringify(isBatch ? list : (list[0] ?? {}), null, indent));

function membersOf(json: string, step: number) {
  const found = [];
  const reader = new JsonMemberReader(Buffer.from(json), {
    record: () => found.push([]),
    member: (name) => found.at(-1).push([name]) && 'whole',
    value: (bytes) => found.at(-1).at(-1).push(String(bytes)),
  });
  while (!reader.read(step));
  return found;
}

test('JSON members are those of JSON.parse, in slices of any size', () => {
  const sourceOf = (value) => (typeof value === 'string' ? value : JSON.stringify(value));
  fc.assert(
    fc.property(documents, fc.integer({ min: 1, max: 50 }), (json, step) => {
      const parsed = [JSON.parse(json)].flat().map(Object.entries);
      expect(membersOf(json, step)).toEqual(
        parsed.map((all) => all.map(([name, value]) => [name, sourceOf(value)])),
      );
    }),
    RUNS,
  );
});

test('damaged JSON is refused exactly when JSON.parse refuses it, or it holds no records', async () => {
  const pieces = [...'{}[],:"\\ \n\x010-+.eux', '\\u12', 'null', '\u00a0'];
  const isRecords = (json) => {
    try {
      return [JSON.parse(json)].flat().every((item) => Object(item) === item && !Array.isArray(item));
    } catch {
      return false;
    }
  };
  const soups = madeOf(...pieces, '"a":', '1').map((soup) => `{"a":${soup.slice(0, 7)}}`);
  await fc.assert(
    fc.asyncProperty(fc.oneof(damaged(documents, ...pieces), soups), async (json) => {
      expect((await unlessRefused(() => membersOf(json, 7))) !== undefined).toBe(isRecords(json));
    }),
    { ...RUNS, numRuns: 3000 },
  );
});

test('a list gives its scalars, and null and objects give nothing', async () => {
  const [record] = await read('{"a":["x",1,true,null,["y"],{"z":"z"}],"b":null,"c":{"a":"z"}}', '', 'b=q');
  expect(['a', 'b', 'c'].map((name) => textsOf(record, name))).toEqual([['x', '1', 'true'], ['q'], []]);
});

test('a query, a form, JSON and a multipart form give the same values', async () => {
  // The long value puts a boundary across two of the parser's slices.
  const values = fc.array(
    fc.oneof(
      anyText,
      fc.nat(300).map((less) => 'x'.repeat(16_384 - less)),
    ),
    { minLength: 1, maxLength: 4 },
  );
  await fc.assert(
    fc.asyncProperty(values, async (texts) => {
      const form = String(new URLSearchParams(texts.map((text) => ['a', text])));
      const parts = new FormData();
      for (const text of texts) parts.append('a', new Blob([text]));
      const multipart = new Response(parts);
      const all = await Promise.all([
        read('', '', form),
        read(form),
        read(JSON.stringify({ a: texts })),
        read(await multipart.arrayBuffer(), multipart.headers.get('Content-Type')),
      ]);
      expect(all.map(([record]) => textsOf(record, 'a'))).toEqual([texts, texts, texts, texts]);
    }),
    { ...RUNS, numRuns: 200 },
  );
});

const PART = '--b\r\nContent-Disposition: form-data; name="a"\r\n\r\nx\r\n';
const MULTIPART = 'multipart/form-data; boundary=b';

test('any body of any type gives records or a refusal', async () => {
  const types = fc.oneof(
    fc.constantFrom('', 'application/json', 'a/b; charset=utf-16', 'a/b; charset=gbk', 'a/b; charset=?'),
    damaged(fc.constant(MULTIPART), '"', ';', '\\', '*'),
  );
  const lines = ['--b', '--b--', '\r\n', '\r\n\r\n', '-', ':', ';', '"', '*', PART, 'x'.repeat(17_000)];
  const requests = fc.oneof(
    fc.tuple(fc.oneof(anyBytes, documents, madeOf('a', '=', '&', '%', '\0', '\ufeff')), types),
    fc.tuple(
      fc.oneof(madeOf(...lines), damaged(fc.constant(`${PART}${PART}--b--`), ...lines)),
      fc.constant(MULTIPART),
    ),
  );
  await fc.assert(
    fc.asyncProperty(requests, async ([body, type]) => {
      expect((await unlessRefused(() => read(body, type))) ?? []).toBeInstanceOf(Array);
    }),
    { ...RUNS, numRuns: 2000, timeout: 10_000 },
  );
});

test('what follows the last part of a multipart form is ignored, however long', async () => {
  const [record] = await read(`${PART}--b--\r\n${'y'.repeat(100_000)}`, MULTIPART);
  expect(textsOf(record, 'a')).toEqual(['x']);
});

test('a document is the same in UTF-8 and UTF-16, with or without a mark', () => {
  fc.assert(
    fc.property(anyText, fc.constantFrom('', '\ufeff'), (text, mark) => {
      const document = `{"${text}`;
      const little = () => Buffer.from(mark + document, 'utf16le');
      for (const bytes of [Buffer.from(mark + document), little(), little().swap16()]) {
        expect(String(atOnce(documentToUtf8(bytes, '')))).toBe(document);
      }
    }),
    RUNS,
  );
});

test('any bytes in any charset give bytes or a refusal, and with no charset or mark they stay as they are', async () => {
  const charsets = fc.oneof(
    anyText,
    fc.constantFrom('latin1', 'utf-16be', 'shift_jis', 'iso-2022-kr', 'UTF8'),
  );
  await fc.assert(
    fc.asyncProperty(anyBytes, charsets, async (bytes, charset) => {
      expect((await unlessRefused(() => atOnce(toUtf8(bytes, charset)))) ?? bytes).toBeInstanceOf(Buffer);
      if (bytes[0] + bytes[1] !== 0xff + 0xfe) expect(atOnce(toUtf8(bytes, ''))).toEqual(bytes);
    }),
    RUNS,
  );
});

test('a long value is unescaped the same, wherever its steps end', () => {
  fc.assert(
    fc.property(madeOf('a', '+', '%', '%4', '%41', '%C3%A9'), fc.nat(12), (text, before) => {
      const start = 'x'.repeat(STEP_BYTES - before);
      const decoded = atOnce(formDecode(start + text));
      expect(decoded.subarray(start.length)).toEqual(atOnce(formDecode(text)));
    }),
    { ...RUNS, numRuns: 200 },
  );
});

test('a long text is converted the same, wherever its steps end', () => {
  const charsets = fc.constantFrom('shift_jis', 'gb18030', 'euc-kr', 'utf-16le');
  fc.assert(
    fc.property(anyBytes, charsets, fc.nat(12), (middle, charset, before) => {
      const bytes = Buffer.alloc(2 * STEP_BYTES + 100, 'x');
      middle.copy(bytes, STEP_BYTES - before);
      expect(String(atOnce(toUtf8(bytes, charset))) === new TextDecoder(charset).decode(bytes)).toBe(true);
    }),
    { ...RUNS, numRuns: 60 },
  );
});
