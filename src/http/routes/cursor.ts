import type Router from '@koa/router';
import type { Context } from 'koa';
import { noChannel } from '../../auth/access.js';
import type { Subscription } from '../../delivery/admission/subscription.js';
import { isGone } from '../../delivery/transports/response.js';
import { queryOf } from '../request/query.js';
import type { ServerParts } from '../server-parts.js';
import { listOf } from './subscribe.js';

type Parts = Pick<ServerParts, 'options' | 'hub' | 'operator' | 'admission'>;

export function cursorRoutes(router: Router, parts: Parts): void {
  router.get('/cursor', async (ctx) => {
    ctx.set('Cache-Control', 'no-store');
    const topics = listOf(queryOf(ctx), 'channels', parts.options);
    if (topics.length === 0) throw noChannel();
    // The broker cannot be told to forget a subscription, so even a client that leaves has its slot until that is confirmed.
    const isOperator = parts.operator.allows(ctx);
    const subscription = await (isOperator
      ? parts.admission.admitOperator(topics)
      : parts.admission.admitOnlooker(ctx, topics));
    if (isGone(ctx.res)) return subscription.release();
    ctx.res.once('close', () => subscription.release());
    const taking = cursorFor(parts, subscription);
    ctx.body = { cursor: await parts.admission.waitForBroker(isOperator ? undefined : ctx.req, taking) };
  });
}

/** In a host's application, `/cursor` is ours only with `channels`. The host's query is not parsed, so never refused. */
export function asksForCursor(ctx: Context): boolean {
  return /(?:^|&)channels(?:\[\d*\]|%5B\d*%5D)?=/i.test(ctx.querystring);
}

/** A cursor that all later messages of these topics follow. Rejects with a `Refusal`. */
export async function takeCursor(parts: Parts, topics: readonly string[]): Promise<string> {
  return cursorFor(parts, await parts.admission.admitOperator(topics));
}

/** A plain broker must be sending the topics before the cursor is taken. Once released, they linger. */
async function cursorFor({ hub }: Parts, subscription: Subscription): Promise<string> {
  try {
    return await hub.cursorIssuer.take();
  } finally {
    subscription.release();
  }
}
