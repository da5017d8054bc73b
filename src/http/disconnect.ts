import type Router from '@koa/router';
import type { Core } from '../core.js';
import { controlMessage } from '../hub/control.js';
import { Refusal } from '../refusal.js';
import { readBody } from './body.js';
import { recordsOf, textsOf } from './fields.js';

const MAX_BODY_BYTES = 256 * 1024;

/** The order goes through the broker, so that every node hears it. */
export function disconnectRoutes(
  router: Router,
  { operator, publisher }: Pick<Core, 'operator' | 'publisher'>,
): void {
  router.post('/disconnect', async (ctx) => {
    const records = await recordsOf(ctx, await readBody(ctx, MAX_BODY_BYTES, ''));
    operator.require(ctx, records.flatMap((record) => textsOf(record, 'key'))[0]);
    const users = records.flatMap((record) => textsOf(record, 'user')).filter((user) => user !== '');
    if (users.length === 0)
      throw new Refusal(400, 'the request has no "user": name whose streams are to end');
    await publisher.send(users.map((user) => controlMessage({ type: 'disconnect', user })));
    ctx.body = { status: 'ok' };
  });
}
