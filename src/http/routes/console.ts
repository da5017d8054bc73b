import type Router from '@koa/router';
import type { Context, Next } from 'koa';
import { withChannels } from '../../stats/node-stats.js';
import { clusterOverview, overview } from '../../stats/overview.js';
import { errorBody } from '../errors.js';
import { queryOf } from '../request/query.js';
import type { ServerParts } from '../server-parts.js';
import { countUnread } from '../unread-answer.js';
import { packageFile } from './assets.js';
import { subscribeHandler } from './subscribe.js';

const POLICY = [
  "default-src 'none'",
  ...['script', 'style', 'img', 'connect'].map((kind) => `${kind}-src 'self'`),
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
].join('; ');

/** Serves the console: a page that anyone may load, and its data, which is for operators. */
export function consoleRoutes(router: Router, parts: ServerParts): void {
  const { options, operator, admission, read, channels } = parts;
  router.get('/console', preparePage, packageFile('dist/client/console/console.html'));
  for (const name of ['console.js', 'console.css', 'icon.svg']) {
    router.get(`/console/${name}`, packageFile(`dist/client/console/${name}`));
  }

  router.get('/console/overview', async (ctx) => {
    ctx.set('Cache-Control', 'no-store');
    const refusal = operator.allows(ctx) ? undefined : operator.refusalOf(ctx);
    if (refusal?.status === 401 && !ctx.get('Authorization') && !queryOf(ctx).has('key')) {
      // This is how the page learns that there is a secret, so it is not counted as a refusal.
      ctx.status = 401;
      ctx.set('WWW-Authenticate', 'Bearer');
      ctx.body = errorBody(refusal.message);
      return;
    }
    if (refusal) throw refusal;
    const query = queryOf(ctx);
    const stats = await withChannels(read(), channels.list());
    ctx.body = {
      ...(await overview(stats, parts, query.get('search') ?? '', query.get('tail') ?? '')),
      ...(await clusterOverview(stats, parts, query.get('room') ?? '')),
    };
    countUnread(ctx, options.stallTimeout);
  });

  router.get(
    '/console/tail',
    subscribeHandler(parts, (ctx, topics) => {
      operator.require(ctx);
      return admission.admitOperator(topics);
    }),
  );
}

async function preparePage(ctx: Context, next: Next): Promise<void> {
  // The page's URLs are relative, and a final slash would move them all.
  if (ctx.path.endsWith('/')) return ctx.redirect('../console');
  ctx.set('Content-Security-Policy', POLICY);
  await next();
}
