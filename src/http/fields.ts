import { isUtf8 } from 'node:buffer';
import { Busboy, type BusboyHeaders } from '@fastify/busboy';
import type { Context } from 'koa';
import { Refusal } from '../refusal.js';
import { documentToUtf8, toUtf8 } from './charset.js';
import { membersOf } from './json-members.js';
import { percentDecode } from './query.js';

/** The most records in a batch, and the most fields in a form. */
export const MAX_ITEMS = 10_000;

/** A record's values by name, as UTF-8. Names are in lower case, with no `[]`. */
export type Fields = Map<string, Buffer[]>;

/**
 * The records of a form, multipart or JSON body: one, or one for each item of a JSON array. The query gives
 * what a record lacks. `verbatim` names the field whose JSON value is kept whole, even a list or null.
 */
export async function recordsOf(ctx: Context, body: Buffer, verbatim?: string): Promise<Fields[]> {
  const query = formFields(ctx.querystring, '');
  const records = await bodyRecords(ctx, body, verbatim);
  return records.map((record) => new Map([...query, ...record]));
}

export function textsOf(fields: Fields, name: string): string[] {
  return (fields.get(name) ?? []).map(String);
}

async function bodyRecords(ctx: Context, body: Buffer, verbatim: string | undefined): Promise<Fields[]> {
  const type = ctx.request.type.trim().toLowerCase();
  const { charset } = ctx.request;
  if (type === 'multipart/form-data') return [await multipartFields(ctx, body)];
  const document = documentToUtf8(body, charset);
  // `curl -d '{…}'` calls JSON a form.
  const looksLikeJson = /^\s*[{[]/.test(document.toString('latin1', 0, 1024));
  if (looksLikeJson || (type.endsWith('json') && body.length > 0)) {
    if (isUtf8(document)) return jsonRecords(document.toString(), verbatim);
    throw new Refusal(400, 'the JSON body is not UTF-8; convert it, or name its charset in Content-Type');
  }
  const form = withoutFinalLines(document.toString('latin1'));
  return [formFields(form, document.equals(body) && !/^utf-?16/i.test(charset) ? charset : '')];
}

/** A form saved to a file ends in line breaks that are no part of its last value. */
function withoutFinalLines(form: string): string {
  let end = form.length;
  for (let index = end - 1; index >= 0 && ' \t\r\n'.includes(form.charAt(index)); index--) {
    if ('\r\n'.includes(form.charAt(index))) end = index;
  }
  return form.slice(0, end);
}

function formFields(form: string, charset: string): Fields {
  const fields: Fields = new Map();
  const pairs = form.replaceAll('+', ' ').split('&', MAX_ITEMS + 1);
  if (pairs.length > MAX_ITEMS) throw tooMany('fields');
  for (const pair of pairs) {
    const split = pair.includes('=') ? pair.indexOf('=') : pair.length;
    add(
      fields,
      String(percentDecode(pair.slice(0, split))),
      toUtf8(percentDecode(pair.slice(split + 1)), charset),
    );
  }
  return fields;
}

function jsonRecords(json: string, verbatim: string | undefined): Fields[] {
  let parsed: unknown;
  try {
    parsed = JSON.parse(json);
  } catch (error) {
    // The parser's message may quote the body, and with it the secret.
    const place = /at position \d+/.exec(String(error))?.[0];
    throw new Refusal(400, `the body is not valid JSON${place ? ` (${place})` : ''}`);
  }
  const items = Array.isArray(parsed) ? parsed : [parsed];
  if (items.length > MAX_ITEMS) throw tooMany('items');
  if (!items.every((item) => typeof item === 'object' && item !== null && !Array.isArray(item))) {
    throw new Refusal(400, 'the JSON body must be an object, or an array of objects');
  }
  return membersOf(json).map((members) => {
    const fields: Fields = new Map();
    for (const [name, source] of members) {
      const values = normalName(name) === verbatim ? [source] : scalarsOf(source);
      if (values.length > MAX_ITEMS) throw tooMany('values');
      for (const value of values)
        add(fields, name, Buffer.from(value.startsWith('"') ? JSON.parse(value) : value));
    }
    return fields;
  });
}

/** The sources of a value that may be a list. Null counts as absent, and so does an object, which is no name. */
function scalarsOf(source: string): string[] {
  if (!/^[[{n]/.test(source)) return [source];
  const scalars = [JSON.parse(source)].flat().filter((value) => typeof value !== 'object');
  return scalars.map((value) => JSON.stringify(value));
}

function multipartFields(ctx: Context, body: Buffer): Promise<Fields> {
  return new Promise<Fields>((resolve, reject) => {
    const fields: Fields = new Map();
    // As files, all parts come as bytes and in their order.
    new Busboy({
      headers: ctx.headers as BusboyHeaders,
      isPartAFile: () => true,
      limits: { parts: MAX_ITEMS },
    })
      .on('file', (name, stream) => {
        const chunks: Buffer[] = [];
        stream.on('data', (chunk) => chunks.push(chunk)).on('error', reject);
        stream.on('end', () => add(fields, name ?? '', toUtf8(Buffer.concat(chunks), '')));
      })
      .on('partsLimit', () => reject(tooMany('fields')))
      .on('error', reject)
      .on('finish', () => resolve(fields))
      .end(body);
  }).catch((error) => {
    throw error instanceof Refusal
      ? error
      : new Refusal(400, `the multipart body is malformed: ${error.message}`);
  });
}

function add(fields: Fields, name: string, value: Buffer): void {
  const values = fields.get(normalName(name));
  if (values) values.push(value);
  else fields.set(normalName(name), [value]);
}

function normalName(name: string): string {
  return name
    .trim()
    .toLowerCase()
    .replace(/\[\d*\]$/, '');
}

function tooMany(what: string): Refusal {
  return new Refusal(413, `the request has more than ${MAX_ITEMS} ${what}; send it in parts`);
}
