import type Router from '@koa/router';
import type { Operator } from '../auth/operator.js';
import type { ReadNode } from '../stats/reading.js';

/** Serves `/metrics`. */
export function metricsRoutes(
  router: Router,
  read: ReadNode,
  operator: Operator,
  { publicStats }: { publicStats: boolean },
): void {
  router.get('/metrics', async (ctx) => {
    if (!publicStats) operator.require(ctx);
    // A node that nobody scrapes never loads the client library.
    const { CONTENT_TYPE, exposition } = await import('../stats/prometheus.js');
    ctx.set({ 'Content-Type': CONTENT_TYPE, 'Cache-Control': 'no-store' });
    ctx.body = await exposition(await read());
  });
}
