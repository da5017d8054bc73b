import type { Context } from 'koa';
import { ownCopy } from '../../../brokers/topic.js';
import { STEP_BYTES, type Steps } from './steps.js';

const [PERCENT, PLUS, SPACE] = [0x25, 0x2b, 0x20];
const NEEDS_DECODING = /[%+\x80-\uffff]/;

/** Each byte's value as a hexadecimal digit, or a number so low that any escape with it comes out negative. */
const DIGITS = Int16Array.from({ length: 256 }, (_, byte) => {
  const digit = Number.parseInt(String.fromCharCode(byte), 16);
  return Number.isNaN(digit) ? -256 : digit;
});

/**
 * The query's parameters. Node reads a URL as Latin-1, so they are decoded from its bytes, which also puts right
 * UTF-8 that was typed unescaped. They share no memory with the URL.
 */
export function queryOf({ querystring }: Pick<Context, 'querystring'>): URLSearchParams {
  const query = new URLSearchParams();
  for (const pair of querystring.split('&')) {
    if (pair === '') continue;
    const [name, value] = splitPair(pair);
    query.append(decodedText(name, SPACE), decodedText(value, SPACE));
  }
  return query;
}

/** A part of the path as text. A `%` that starts no escape stands for itself. */
export function decodePath(part: string): string {
  return decodedText(part, PLUS);
}

/** A name or a value of a form or a query. */
export function* formDecode(text: string): Steps<Buffer> {
  const pieces: Buffer[] = [];
  let at = 0;
  while (text.length - at > STEP_BYTES) {
    // A piece does not end inside an escape.
    const percent = text.slice(at + STEP_BYTES - 2, at + STEP_BYTES).lastIndexOf('%');
    const end = at + STEP_BYTES + (percent < 0 ? 0 : percent - 2);
    pieces.push(unescaped(text.slice(at, end), SPACE));
    at = end;
    yield;
  }
  const last = unescaped(text.slice(at), SPACE);
  return at === 0 ? last : Buffer.concat([...pieces, last]);
}

export function splitPair(pair: string): [name: string, value: string] {
  const split = pair.indexOf('=');
  return split < 0 ? [pair, ''] : [pair.slice(0, split), pair.slice(split + 1)];
}

function decodedText(text: string, plus: number): string {
  return NEEDS_DECODING.test(text) ? unescaped(text, plus).toString() : ownCopy(text);
}

/** `text` holds one byte a character, and `plus` is the byte that a `+` stands for. */
function unescaped(text: string, plus: number): Buffer {
  const bytes = Buffer.from(text, 'latin1');
  if (!text.includes('%') && !text.includes('+')) return bytes;
  let length = 0;
  for (let index = 0; index < bytes.length; index++) {
    const byte = bytes[index] as number;
    const mayEscape = byte === PERCENT && index + 2 < bytes.length;
    const escaped = mayEscape ? digitAt(bytes, index + 1) * 16 + digitAt(bytes, index + 2) : -1;
    if (escaped >= 0) index += 2;
    bytes[length++] = escaped >= 0 ? escaped : byte === PLUS ? plus : byte;
  }
  return length === bytes.length ? bytes : Buffer.from(bytes.subarray(0, length));
}

function digitAt(bytes: Buffer, index: number): number {
  return DIGITS[bytes[index] as number] as number;
}
