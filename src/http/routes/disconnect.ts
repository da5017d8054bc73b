import type Router from '@koa/router';
import { Refusal } from '../../base/refusal.js';
import { controlMessage } from '../../hub/input/control.js';
import type { Publisher } from '../../hub/input/publisher.js';
import { readFieldsBody } from '../request/body.js';
import { commonBodies, operatorBodies, ParsePacer } from '../request/body-pool.js';
import { firstTextOf, recordsOf, valuesOf } from '../request/fields.js';
import type { ServerParts } from '../server-parts.js';

const MAX_BODY_BYTES = 256 * 1024;
const FIELD_NAMES = new Set(['user', 'key']);

export function disconnectRoutes(router: Router, { operator, publisher }: ServerParts): void {
  router.post('/disconnect', async (ctx) => {
    const isOperator = operator.allows(ctx);
    // Nothing in the body could let this caller in.
    if (!isOperator && !operator.hasSecret) throw operator.refusalOf(ctx);
    const pool = isOperator ? operatorBodies : commonBodies;
    const body = await readFieldsBody(ctx, MAX_BODY_BYTES, '', pool);
    const pacer = new ParsePacer(pool, body.length + ctx.querystring.length);
    const records = await recordsOf(ctx, body, { names: FIELD_NAMES, pacer });
    if (!isOperator) operator.require(ctx, firstTextOf(records, 'key'));
    // The records of a batch share the query's list, which is read only once.
    const lists = new Set(records.map((record) => valuesOf(record, 'user')));
    const users = [...new Set([...lists].flat().map(String))].filter((user) => user !== '');
    if (users.length === 0)
      throw new Refusal(400, 'the request has no "user": name whose streams are to end');
    await disconnectUsers(publisher, users);
    ctx.body = { status: 'ok' };
  });
}

/** A control message goes through the broker, so that every node hears it. Rejects with a `Refusal`. */
export function disconnectUsers(publisher: Publisher, users: readonly string[]): Promise<void> {
  return publisher.send(users.map((user) => controlMessage({ type: 'disconnect', user })));
}
