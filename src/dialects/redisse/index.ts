import type { Context } from 'koa';
import { linkToPubSubRedis } from '../../../brokers/redis/link.js';
import { Refusal } from '../../base/refusal.js';
import { queryOf } from '../../http/request/query.js';
import { isOwnSubscription } from '../../http/routes/subscribe.js';
import type { Dialect, ServerParts } from '../../http/server-parts.js';
import { fromHub, fromSortedSets, type RedisseRequest } from './subscribers.js';

/** Keys that name no channel, even with no value. */
const PARAMETERS = ['', 'polling', 'lastEventId', 'access_token'];

export const install: Dialect = (router, parts) => {
  // Redisse's publisher uses PUBLISH, so on any other broker there are no sorted sets.
  const redis = linkToPubSubRedis(parts.options, parts.log);
  const serve = redis ? fromSortedSets(parts, redis) : fromHub(parts);

  for (const path of parts.options.redissePaths) {
    router.get(path.replace(/(?<=.)\/$/, ''), (ctx, next) => {
      if (isOwnSubscription(ctx)) return next();
      const accept = ctx.get('Accept').toLowerCase();
      ctx.vary('Accept');
      if (accept.includes('text/event-stream')) return serve(ctx, subscriptionOf(ctx));
      if (accept.includes('application/json')) return answerStats(ctx, parts);
      throw new Refusal(406, 'this is an event stream: send "Accept: text/event-stream"');
    });
  }
};

function subscriptionOf(ctx: Context): RedisseRequest {
  const query = queryOf(ctx);
  const keys = [...query].filter(([key, value]) => value === '' && !PARAMETERS.includes(key));
  if (keys.length === 0) throw new Refusal(404, 'no channel was named: add ?<name>&<name> to the address');
  return {
    channels: [...new Set(keys.map(([key]) => key))],
    lastEventId: ctx.get('Last-Event-ID').trim() || query.get('lastEventId')?.trim() || undefined,
    isPoll: query.has('polling'),
  };
}

async function answerStats(ctx: Context, { operator, read }: ServerParts): Promise<void> {
  operator.requireForStats(ctx);
  const { connections, totals } = await read();
  ctx.set('Cache-Control', 'no-store');
  ctx.body = {
    connected: connections,
    events: totals.deliveries,
    served: Object.values(totals.disconnects).reduce((sum, count) => sum + count),
    missing: totals.missedEvents,
  };
}
