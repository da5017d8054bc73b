import { isUtf8 } from 'node:buffer';
import type { Context } from 'koa';
import { Refusal } from '../../base/refusal.js';
import { MAX_INHERITED_BYTES, MAX_ITEMS, MAX_TEXT_BYTES, MAX_VALUES, tooMany } from '../limits.js';
import { commonBodies, ParsePacer, SLICE_BYTES } from './body-pool.js';
import { charsetOf, documentToUtf8, mediaTypeOf, toUtf8 } from './charset.js';
import { JsonMemberReader, type MemberListener, type Wanted } from './json-members.js';
import { partsOf } from './multipart.js';
import { formDecode, splitPair } from './query.js';
import type { Steps } from './steps.js';

/** Values by name, as UTF-8. Names are in lower case, with no `[]`. */
type Values = Map<string, Buffer[]>;

/** One record. The query gives what it lacks, and all the records of a request share it. */
export interface Fields {
  own: Values;
  query: Values;
}

interface Reading {
  /** The names to keep. Without it, all are kept. */
  names?: ReadonlySet<string>;
  /** The field whose JSON value is kept whole, even a list or null. */
  verbatim?: string;
  pacer?: ParsePacer;
}

/** The records of a form, multipart or JSON body: one, or one for each item of a JSON array. */
export async function recordsOf(
  { req, querystring }: Pick<Context, 'req' | 'querystring'>,
  body: Buffer,
  { names, verbatim, pacer = new ParsePacer(commonBodies, body.length + querystring.length) }: Reading = {},
): Promise<Fields[]> {
  const records = new RecordCollector(names, verbatim);
  if (querystring !== '') await pacer.run(records.addPairs(querystring, ''));
  const type = mediaTypeOf(req);
  if (type === 'multipart/form-data') {
    records.record();
    for (const [name, chunks] of await partsOf(req.headers, body, pacer)) {
      if (records.member(name) !== 'nothing')
        records.value(await pacer.run(toUtf8(Buffer.concat(chunks), '')));
      if (pacer.isDue) await pacer.pause();
    }
    return records.all;
  }

  const charset = charsetOf(req);
  const document = await pacer.run(documentToUtf8(body, charset));
  // `curl -d '{…}'` calls JSON a form.
  if ((type.endsWith('json') && body.length > 0) || /^\s*[{[]/.test(document.toString('latin1', 0, 1024))) {
    if (!isUtf8(document)) {
      throw new Refusal(400, 'the JSON body is not UTF-8; convert it, or name its charset in Content-Type');
    }
    const json = new JsonMemberReader(document, records);
    while (!json.read(SLICE_BYTES)) if (pacer.isDue) await pacer.pause();
    records.checkInherited();
    return records.all;
  }

  records.record();
  const escapedCharset = document.equals(body) && !/^utf-?16/i.test(charset) ? charset : '';
  const form = document.toString('latin1', 0, lengthWithoutFinalLines(document));
  await pacer.run(records.addPairs(form, escapedCharset));
  return records.all;
}

export function valuesOf({ own, query }: Fields, name: string): readonly Buffer[] {
  return own.get(name) ?? query.get(name) ?? [];
}

/** The first value of that name in any of the records. */
export function firstTextOf(records: readonly Fields[], name: string): string | undefined {
  const record = records.find((fields) => valuesOf(fields, name).length > 0);
  return record && textOf(valuesOf(record, name)[0] as Buffer);
}

/** For all but a payload. A name or a key is refused long before this, and decoding megabytes would be slow. */
export function textOf(value: Buffer): string {
  if (value.length > MAX_TEXT_BYTES) throw tooMany(MAX_TEXT_BYTES, 'bytes in a field that is not "message"');
  return value.toString();
}

/** Gathers a request's values within their limits. Those that come before the first record are the query's. */
class RecordCollector implements MemberListener {
  readonly all: Fields[] = [];
  private readonly query: Values = new Map();
  private values = this.query;
  private name = '';
  private count = 0;

  constructor(
    private readonly names: ReadonlySet<string> | undefined,
    private readonly verbatim: string | undefined,
  ) {}

  record(): void {
    this.values = new Map();
    if (this.all.push({ own: this.values, query: this.query }) > MAX_ITEMS) throw tooMany(MAX_ITEMS, 'items');
  }

  member(given: string): Wanted {
    const name = given.trim().toLowerCase();
    this.name = name.endsWith(']') ? name.replace(/\[\d*\]$/, '') : name;
    if (this.names && !this.names.has(this.name)) return 'nothing';
    return this.name === this.verbatim ? 'whole' : 'scalars';
  }

  value(bytes: Buffer): void {
    if (++this.count > MAX_VALUES) throw tooMany(MAX_VALUES, 'values');
    const known = this.values.get(this.name);
    if (known) known.push(bytes);
    else this.values.set(this.name, [bytes]);
  }

  *addPairs(form: string, charset: string): Steps<void> {
    for (const pair of pairsOf(form)) {
      yield;
      const [name, value] = splitPair(pair);
      if (this.member(textOf(yield* formDecode(name))) === 'nothing') continue;
      this.value(yield* toUtf8(yield* formDecode(value), charset));
    }
  }

  /** Whoever reads a field of every record reads the query's as many times, so that product has a limit. */
  checkInherited(): void {
    const times = this.all.length;
    for (const values of this.query.values()) {
      if (times * values.length > MAX_VALUES)
        throw tooMany(MAX_VALUES, "values, with the query's in each item");
      if (times * values.reduce((sum, { length }) => sum + length, 0) > MAX_INHERITED_BYTES) {
        throw tooMany(MAX_INHERITED_BYTES, "bytes, with the query's in each item");
      }
    }
  }
}

function pairsOf(form: string): string[] {
  const pairs = form === '' ? [] : form.split('&', MAX_ITEMS + 1);
  if (pairs.length > MAX_ITEMS) throw tooMany(MAX_ITEMS, 'fields');
  return pairs;
}

/** A form saved to a file ends in line breaks that are no part of its last value. */
function lengthWithoutFinalLines(form: Buffer): number {
  let length = form.length;
  for (let index = length - 1; index >= 0; index--) {
    const byte = form[index];
    if (byte === 0x0a || byte === 0x0d) length = index;
    else if (byte !== 0x20 && byte !== 0x09) break;
  }
  return length;
}
