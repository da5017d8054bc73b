import type { IncomingMessage } from 'node:http';
import { quote, Refusal } from '../../base/refusal.js';
import { STEP_BYTES, type Steps } from './steps.js';

/** The `Content-Type` without its parameters, in lower case. */
export function mediaTypeOf({ headers }: IncomingMessage): string {
  const header = headers['content-type'] ?? '';
  const end = header.indexOf(';');
  return (end < 0 ? header : header.slice(0, end)).trim().toLowerCase();
}

/** The charset that `Content-Type` names, or nothing. */
export function charsetOf({ headers }: IncomingMessage): string {
  const header = headers['content-type'];
  return (header?.includes(';') && /;\s*charset\s*=\s*"?([^\s";,]+)/i.exec(header)?.[1]) || '';
}

/**
 * A payload in UTF-8. Only text that is in another charset is changed: one that is declared, or UTF-16 with a
 * byte-order mark, as Windows saves files. Bytes that merely start like such a mark stay as they are.
 */
export function* toUtf8(bytes: Buffer, declared: string): Steps<Buffer> {
  const marked = markOf(bytes);
  const unmarked = marked && (yield* decode(bytes, marked, true));
  if (unmarked) return unmarked;
  if (declared === '' || /^(?:utf-?8|(?:us-)?ascii|binary)$/i.test(declared)) return bytes;
  const text = yield* decode(bytes, declared, false);
  if (!text) throw new Refusal(400, `the charset ${quote(declared)} is not known; send UTF-8`);
  return text;
}

/** A form or a JSON document in UTF-8. Both start with ASCII, so UTF-16 shows even with no mark. */
export function* documentToUtf8(bytes: Buffer, declared: string): Steps<Buffer> {
  const order = bytes[0] === 0 && bytes[1] !== 0 ? 'utf-16be' : bytes[1] === 0 ? 'utf-16le' : undefined;
  return withoutBom(yield* toUtf8(bytes, order ?? declared));
}

export function withoutBom(bytes: Buffer): Buffer {
  return bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf ? bytes.subarray(3) : bytes;
}

function markOf(bytes: Buffer): string | undefined {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le';
  return bytes[0] === 0xfe && bytes[1] === 0xff ? 'utf-16be' : undefined;
}

/** Gives nothing if the charset is not known or, with `fatal`, if the bytes are not of it. */
function* decode(bytes: Buffer, charset: string, fatal: boolean): Steps<Buffer | undefined> {
  try {
    const decoder = new TextDecoder(charset, { fatal });
    const texts: Buffer[] = [];
    for (let at = 0, end = 0; at < bytes.length; at = end) {
      // The last piece is never short, as Node leaves too little room for what such a piece finishes.
      end = at + 2 * STEP_BYTES < bytes.length ? at + STEP_BYTES : bytes.length;
      // Also a single piece is a stream. Otherwise Node 20 reads windows-1252 as Latin-1, with no euro sign.
      texts.push(Buffer.from(decoder.decode(bytes.subarray(at, end), { stream: true })));
      yield;
    }
    return Buffer.concat([...texts, Buffer.from(decoder.decode())]);
  } catch {
    return undefined;
  }
}
