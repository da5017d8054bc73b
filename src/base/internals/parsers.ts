import { type IncomingMessage, setMaxIdleHTTPParsers } from 'node:http';
import { createRequire } from 'node:module';
import type { Socket } from 'node:net';

// Node keeps HTTP parsers for later connections, each with its copies of the heads that it has read. No limit could
// count that memory, so a parser is used again only while it has read little in all.

const MAX_REUSED_BYTES = 8 * 1024;
const MAX_IDLE_PARSERS = 1000;

interface HttpCommon {
  parsers: { max: number };
  freeParser(parser: object, req: IncomingMessage, socket: Socket): void;
}

const bytesReadBy = new WeakMap<object, number>();
let common: HttpCommon | undefined;

/** Stops the reuse of parsers that Node frees by itself. Its public call cannot go below one. */
export function stopReusingParsers(usesInternals: boolean): void {
  setMaxIdleHTTPParsers(1);
  if (usesInternals) httpCommon().parsers.max = 0;
}

export function freeParser(parser: object, req: IncomingMessage, socket: Socket): void {
  const { parsers, freeParser: free } = httpCommon();
  const { max } = parsers;
  const bytes = (bytesReadBy.get(parser) ?? 0) + socket.bytesRead;
  bytesReadBy.set(parser, bytes);
  if (bytes <= MAX_REUSED_BYTES) parsers.max = Math.max(max, MAX_IDLE_PARSERS);
  free(parser, req, socket);
  parsers.max = max;
}

function httpCommon(): HttpCommon {
  common ??= createRequire(import.meta.url)('_http_common') as HttpCommon;
  return common;
}
