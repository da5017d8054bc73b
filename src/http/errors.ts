import type { Context } from 'koa';
import type { Log } from '../../brokers/broker.js';
import { Refusal } from '../refusal.js';
import type { Counters } from '../stats/counters.js';

/** How long the rest of a refused body is read and dropped, so that the client gets to read the answer. */
const DISCARD_MS = 2000;

export function errorBody(error: string): { status: 'error'; error: string } {
  return { status: 'error', error };
}

/** The one place where a failure becomes an answer. */
export function answerError(ctx: Context, error: unknown, counters: Counters, log: Log): void {
  const refusal = Refusal.from(error);
  if (refusal) counters.refusals[refusal.reason]++;
  else log.error({ err: error, method: ctx.method }, 'a request failed');
  if (ctx.headerSent || ctx.respond === false) return void ctx.res.destroy();
  ctx.status = refusal?.status ?? 500;
  ctx.type = 'json';
  ctx.body = errorBody(refusal?.message ?? 'the server failed; its log has the cause');
  ctx.set({ 'Cache-Control': 'no-store', 'X-Content-Type-Options': 'nosniff' });
  if (ctx.status === 401) ctx.set('WWW-Authenticate', 'Bearer');
  if (ctx.status === 503) ctx.set('Retry-After', '1');
  discardBody(ctx);
}

/** Keeps a request that was answered early from sending for ever. */
export function discardBody({ req, res }: Context): void {
  const hasBody =
    req.httpVersionMajor > 1 || 'content-length' in req.headers || 'transfer-encoding' in req.headers;
  if (req.complete || !hasBody) return;
  const timer = setTimeout(() => (req.httpVersionMajor > 1 ? res : req.socket).destroy(), DISCARD_MS).unref();
  req.once('end', () => clearTimeout(timer)).resume();
}
