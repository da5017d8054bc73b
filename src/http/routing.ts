import type Router from '@koa/router';
import type { Context, Middleware, Next } from 'koa';
import { quote, Refusal } from '../base/refusal.js';
import { allowOrigin, answerPreflight } from './cors.js';
import { answerError } from './errors.js';
import { checkAddress } from './request/address.js';
import type { RequestLog } from './request-log.js';

export interface Routing {
  /** The application's own middleware and routes. They come first, and get no CORS headers. */
  custom: Middleware[];
  /** The dialects', and last Fanwire's own. The first that has the path and the method wins. */
  routers: Router[];
  /** Routes that a host may have too, by path, each with a test of whether a request is ours. */
  claims: Record<string, (ctx: Context) => boolean>;
  corsOrigin: readonly string[];
  requests: RequestLog;
}

/** For a server of our own: a path that nobody has is a 404. */
export function serveRoutes(routing: Routing): Middleware {
  return answering(routing, (ctx) => {
    throw noRoute(ctx.path);
  });
}

export function noRoute(path: string, base = ''): Refusal {
  return new Refusal(
    404,
    `there is no route ${quote(path)}; subscribe at ${base}/sse, and publish at ${base}/publish`,
  );
}

/** A prefix as people write it, with one slash before it and none after. */
export function basePath(prefix: string): string {
  return prefix.trim().replace(/^\/*/, '/').replace(/\/+$/, '');
}

/** For someone else's Koa app, which gets whatever is not ours, untouched. */
export function mountRoutes(routing: Routing, prefix: string): Middleware {
  const base = basePath(prefix);
  const declined = new WeakSet<Context>();
  const ours = answering(routing, (ctx) => void declined.add(ctx), routing.claims);
  return async (ctx, next) => {
    const { path } = ctx;
    const isUnderBase = path === base || path.startsWith(`${base}/`);
    if (!isUnderBase || (path === '/' && !isSubscription(ctx))) return next();
    if (base) ctx.path = path.slice(base.length) || '/';
    await ours(ctx, next);
    if (base) ctx.path = path;
    if (declined.has(ctx)) await next();
  };
}

/** Tells a subscriber from a visitor of the host's home page. */
function isSubscription(ctx: Context): boolean {
  return /(?:^|&)channels\b/.test(ctx.querystring) || ctx.get('Accept').includes('text/event-stream');
}

function answering(
  routing: Routing,
  unknownPath: (ctx: Context) => void,
  claims?: Routing['claims'],
): Middleware {
  const { custom, routers, corsOrigin, requests } = routing;
  const dispatch = chain(routers.map((router) => router.routes() as Middleware));
  const ours: Middleware = (ctx) => {
    const layers = routers.flatMap((router) => router.match(ctx.path, ctx.method).path);
    if (layers.every(({ path }) => claims?.[String(path)]?.(ctx) === false)) return unknownPath(ctx);
    requests.follow(ctx.res);
    allowOrigin(ctx, corsOrigin);
    return dispatch(ctx, async () => {
      const methods = [...new Set([...layers.flatMap((layer) => layer.methods), 'OPTIONS'])].join(', ');
      ctx.set('Allow', methods);
      if (ctx.method !== 'OPTIONS')
        throw new Refusal(405, `${ctx.method} is not served here; use ${methods}`);
      answerPreflight(ctx, methods);
    });
  };
  const all = chain([...custom, ours]);
  return async (ctx, next) => {
    try {
      checkAddress(ctx);
      await all(ctx, next);
    } catch (error) {
      answerError(ctx, error, requests);
    }
  };
}

function chain(steps: Middleware[]): Middleware {
  return steps.reduceRight(
    (rest, step) => (ctx: Context, next: Next) => step(ctx, async () => rest(ctx, next)),
  );
}
