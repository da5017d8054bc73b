import { createServer, type RequestListener, type Server, STATUS_CODES } from 'node:http';
import type { Duplex } from 'node:stream';
import type { Counters } from '../stats/counters.js';
import { BODY_TIMEOUT_MS } from './body.js';
import { errorBody } from './errors.js';

const HEAD_TIMEOUT_MS = 10_000;
/** Above the minute after which proxies drop an idle link, so that they close it and no request is lost. */
export const IDLE_TIMEOUT_MS = 75_000;

/** Room for each channel, escaped in full, under `channels` and again under `fresh`. */
export function maxHeadBytes(maxChannels: number): number {
  return 32 * 1024 + maxChannels * 2 * 780;
}

/** The HTTP/1 server, with limits on how large and how slow a request may be. */
export function createPlainServer(handle: RequestListener, maxChannels: number, counters: Counters): Server {
  const maxHeaderSize = maxHeadBytes(maxChannels);
  const problems: Record<string, [number, string]> = {
    HPE_HEADER_OVERFLOW: [431, `the request's head is larger than ${maxHeaderSize} bytes`],
    ERR_HTTP_REQUEST_TIMEOUT: [408, 'the request did not arrive in time'],
    HPE_INVALID_URL: [400, 'the address holds a character that must be percent-encoded'],
  };
  const limits = {
    maxHeaderSize,
    headersTimeout: HEAD_TIMEOUT_MS,
    requestTimeout: HEAD_TIMEOUT_MS + BODY_TIMEOUT_MS,
    keepAliveTimeout: IDLE_TIMEOUT_MS,
    connectionsCheckingInterval: 1000,
  };
  const answering = new WeakSet<Duplex>();
  return createServer(limits, handle).on('clientError', (error: NodeJS.ErrnoException, socket: Duplex) => {
    if (answering.has(socket)) return;
    const isMalformed = error.code?.startsWith('HPE_') && error.code !== 'HPE_INVALID_EOF_STATE';
    const problem =
      problems[error.code ?? ''] ??
      (isMalformed ? [400, `this is not valid HTTP (${error.message})`] : undefined);
    if (!problem || !socket.writable) return void socket.destroy();
    const [status, cause] = problem;
    counters.refusals[status === 431 ? 'too_large' : 'bad_request']++;
    answering.add(socket);
    socket.end(rawRefusal(status, cause));
    // Closing while the client still sends would reset the link before it has read the answer.
    setTimeout(() => socket.destroy(), 1000).unref();
  });
}

/** A refusal for a socket that has no response object. The socket is to be closed after it. */
export function rawRefusal(status: number, cause: string): string {
  const body = JSON.stringify(errorBody(cause));
  const headers = [
    'Connection: close',
    'Content-Type: application/json',
    `Content-Length: ${Buffer.byteLength(body)}`,
  ];
  if (status === 503) headers.push('Retry-After: 1');
  return [`HTTP/1.1 ${status} ${STATUS_CODES[status]}`, ...headers, '', body].join('\r\n');
}
