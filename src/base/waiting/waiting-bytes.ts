import type { IncomingMessage } from 'node:http';
import { fieldBytes, headBytes } from '../head-size.js';

/** The socket, Node's and Koa's objects, and the handler's promises. */
const HANDLER_BYTES = 12 * 1024;
/** What a field of the query takes once it is parsed, beside its text. */
const QUERY_FIELD_BYTES = 24;
/** What Node may read of a body before anyone asks for it. */
const UNASKED_BODY_BYTES = 128 * 1024;

/**
 * What a handler keeps of its request while it waits, even if the client has left. It has the head both as it came and
 * parsed. What comes later, trailers and a pipeline, counts for the connection and is dropped when that closes.
 */
export function waitingBytes(req: IncomingMessage): number {
  const head = 2 * headBytes(req) + QUERY_FIELD_BYTES * countFields(req.url ?? '');
  const hasArrived = req.readableEnded || (req.complete && req.httpVersionMajor === 1);
  const body = hasArrived ? req.readableLength : unaskedBodyBytes(req);
  // A request that a host has made up, as Fastify's `inject` does, may have no list of trailers.
  return HANDLER_BYTES + head + body + fieldBytes(req.rawTrailers ?? []);
}

export function unaskedBodyBytes(req: IncomingMessage & { stream?: { endAfterHeaders: boolean } }): number {
  const { 'content-length': length, 'transfer-encoding': coding } = req.headers;
  const isOpenEnded = coding !== undefined || req.stream?.endAfterHeaders === false;
  return Math.min(Number(length) || (isOpenEnded ? Infinity : 0), UNASKED_BODY_BYTES);
}

function countFields(url: string): number {
  let count = 0;
  for (let at = url.indexOf('&'); at >= 0; at = url.indexOf('&', at + 1)) count++;
  return count;
}
