import type Router from '@koa/router';
import type { Core } from '../core.js';

type Parts = Pick<Core, 'options' | 'operator' | 'read'>;

export function metricsRoutes(router: Router, { options, operator, read }: Parts): void {
  router.get('/metrics', async (ctx) => {
    if (!options.publicStats) operator.require(ctx);
    // A node that nobody scrapes never loads the client library.
    const { CONTENT_TYPE, exposition } = await import('../stats/prometheus.js');
    ctx.set({ 'Content-Type': CONTENT_TYPE, 'Cache-Control': 'no-store' });
    ctx.body = await exposition(await read());
  });
}
