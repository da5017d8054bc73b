import type { IncomingMessage } from 'node:http';
import type { Context } from 'koa';
import type { Message } from '../../brokers/broker.js';
import { bytesReceived } from '../internals/arrivals.js';
import { decodePath } from './query.js';

const START = 'POST /publish/';
/** A larger body gains nothing here, and comes in many reads. */
const MAX_BODY_BYTES = 32 * 1024;
/** Headers that ask for more than a plain answer to a plain body. */
const SPECIAL_HEADERS = ['transfer-encoding', 'expect', 'upgrade', 'origin'];

/** The head of an accepted request, cut around the two parts that may differ: its channel and its length. */
export interface Pattern {
  afterChannel: Buffer;
  afterLength: Buffer;
  event: string | undefined;
  /** The headers that the route set on its answer. */
  headers: string;
}

export function patternOf(ctx: Context, event: string | undefined): Pattern | undefined {
  const { req, res } = ctx;
  const isPlain =
    req.httpVersion === '1.1' && res.shouldKeepAlive && /^(?:utf-?8)?$/i.test(ctx.request.charset);
  if (!isPlain || SPECIAL_HEADERS.some((name) => name in req.headers)) return undefined;
  const head = headOf(req);
  // The parser must have read this request and no other byte, or the next would be read from its middle.
  if (bytesReceived(req.socket) !== head.length + Number(req.headers['content-length'])) return undefined;
  const [, afterChannel, afterLength] =
    /^POST \/publish\/[^? ]+(.*?\r\ncontent-length: )\d+(.*)$/is.exec(head) ?? [];
  if (!afterChannel || !afterLength) return undefined;
  const headers = Object.entries(ctx.response.headers).map(([name, value]) => `${name}: ${value}\r\n`);
  return {
    afterChannel: Buffer.from(afterChannel, 'latin1'),
    afterLength: Buffer.from(afterLength, 'latin1'),
    event,
    headers: headers.join(''),
  };
}

function headOf({ url, rawHeaders }: IncomingMessage): string {
  const lines = rawHeaders.map((text, index) => text + (index % 2 === 0 ? ': ' : '\r\n'));
  return `POST ${url} HTTP/1.1\r\n${lines.join('')}\r\n`;
}

/** The message, if the bytes are one whole request of the pattern and nothing more. */
export function match(
  bytes: Buffer,
  { afterChannel, afterLength, event }: Pattern,
): Message | 'head only' | undefined {
  let at = 0;
  while (at < START.length) if (bytes[at] !== START.charCodeAt(at++)) return undefined;
  while (isPathByte(bytes[at] ?? 0)) at++;
  const path = bytes.toString('latin1', START.length, at);
  if (!holds(bytes, at, afterChannel)) return undefined;
  at += afterChannel.length;
  const digitsAt = at;
  let length = 0;
  for (let byte = bytes[at] ?? 0; byte >= 0x30 && byte <= 0x39; byte = bytes[++at] ?? 0)
    length = length * 10 + byte - 0x30;
  if (at === digitsAt || length > MAX_BODY_BYTES || !holds(bytes, at, afterLength)) return undefined;
  at += afterLength.length;
  if (bytes.length !== at + length) return bytes.length === at ? 'head only' : undefined;
  // A byte-order mark starts so, and is the route's business.
  if ((bytes[at] ?? 0) >= 0xef) return undefined;
  return { channel: path.includes('%') ? decodePath(path) : path, payload: bytes.subarray(at), event };
}

/** Printable ASCII, but for the `#` and `?` that end a path. */
function isPathByte(byte: number): boolean {
  return byte > 0x20 && byte < 0x7f && byte !== 0x23 && byte !== 0x3f;
}

/** In constant time, because a head holds the secret, and behind a proxy strangers share a connection. */
function holds(bytes: Buffer, at: number, part: Buffer): boolean {
  if (at + part.length > bytes.length) return false;
  let difference = 0;
  for (let index = 0; index < part.length; index++)
    difference |= (bytes[at + index] as number) ^ (part[index] as number);
  return difference === 0;
}
