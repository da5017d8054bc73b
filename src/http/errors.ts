import { type IncomingMessage, type ServerResponse, STATUS_CODES } from 'node:http';
import type { Context } from 'koa';
import { Refusal } from '../base/refusal.js';
import type { RequestLog } from './request-log.js';

export const JSON_TYPE = 'application/json; charset=utf-8';

/** How long the rest of a refused body is read and dropped, so that the client gets to read the answer. */
const DISCARD_MS = 2000;

export function errorBody(error: string): { status: 'error'; error: string } {
  return { status: 'error', error };
}

/** Answers a failure through Koa. */
export function answerError(ctx: Context, error: unknown, requests: RequestLog): void {
  const { status, headers, body } = answerFor(error, ctx.req, requests);
  if (ctx.headerSent || ctx.respond === false) return void ctx.res.destroy();
  ctx.status = status;
  ctx.body = body;
  ctx.set(headers);
  discardBody(ctx);
}

/** Gives the same answer where Koa has no part in the request. */
export function sendError(res: ServerResponse, error: unknown, requests: RequestLog): void {
  const { req } = res;
  const { status, headers, body } = answerFor(error, req, requests);
  const text = JSON.stringify(body);
  res.writeHead(status, { ...headers, 'Content-Length': Buffer.byteLength(text) }).end(text);
  discardBody({ req, res });
}

/** A refusal for a socket that has no response object. The socket is to be closed after it. */
export function rawRefusal({ status, message }: Refusal): string {
  const body = JSON.stringify(errorBody(message));
  const headers = [
    'Connection: close',
    'Content-Type: application/json',
    `Content-Length: ${Buffer.byteLength(body)}`,
  ];
  if (status === 503) headers.push('Retry-After: 1');
  return [`HTTP/1.1 ${status} ${STATUS_CODES[status]}`, ...headers, '', body].join('\r\n');
}

/** Keeps a request that was answered early from sending for ever. */
export function discardBody({ req, res }: Pick<Context, 'req' | 'res'>): void {
  const hasBody =
    req.httpVersionMajor > 1 || 'content-length' in req.headers || 'transfer-encoding' in req.headers;
  if (req.complete || !hasBody) return;
  if (req.httpVersionMajor === 1 && !res.socket && !res.writableFinished) {
    // In a pipeline, the server itself may not be reading. So the time runs from the answer's turn.
    req.resume();
    res.once('socket', () => discardBody({ req, res }));
    return;
  }
  // Held weakly, or the timer would keep the request in memory after its connection has gone.
  const carrier = new WeakRef(req.httpVersionMajor > 1 ? res : req.socket);
  const timer = setTimeout(destroyIfAlive, DISCARD_MS, carrier).unref();
  req.once('end', () => clearTimeout(timer)).resume();
}

function destroyIfAlive(carrier: WeakRef<{ destroy(): unknown }>): void {
  carrier.deref()?.destroy();
}

/** The one place where a failure becomes an answer, and is counted or logged. */
function answerFor(
  error: unknown,
  req: IncomingMessage,
  requests: RequestLog,
): { status: number; headers: Record<string, string>; body: object } {
  const refusal = Refusal.from(error);
  if (refusal) requests.refused(refusal, req);
  else requests.failed(error, req);
  const status = refusal?.status ?? 500;
  const headers = {
    'Content-Type': JSON_TYPE,
    'Cache-Control': 'no-store',
    'X-Content-Type-Options': 'nosniff',
    ...(status === 401 && { 'WWW-Authenticate': 'Bearer' }),
    ...(status === 503 && { 'Retry-After': '1' }),
  };
  return { status, headers, body: errorBody(refusal?.message ?? 'the server failed; its log has the cause') };
}
