import type { Context } from 'koa';

const ALLOWED_HEADERS = 'Authorization, Last-Event-ID, X-Requested-With, Content-Type, Cache-Control';

/** Lets pages of the given origins read the answer. Only an origin that is named may send cookies. */
export function allowOrigin(ctx: Context, origins: readonly string[]): void {
  const origin = ctx.get('Origin');
  if (origins.some((allowed) => allowed !== '*')) ctx.vary('Origin');
  if (origin !== '*' && origins.includes(origin)) {
    ctx.set({ 'Access-Control-Allow-Origin': origin, 'Access-Control-Allow-Credentials': 'true' });
  } else if (origins.includes('*')) {
    ctx.set('Access-Control-Allow-Origin', '*');
  }
}

export function answerPreflight(ctx: Context, methods: string): void {
  ctx.status = 204;
  ctx.set({
    'Access-Control-Allow-Methods': methods,
    'Access-Control-Allow-Headers': ALLOWED_HEADERS,
    'Access-Control-Max-Age': '7200',
  });
}
