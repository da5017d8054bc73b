import type { Context } from 'koa';
import type { OperatorAccess } from '../../auth/operator-access.js';
import { readBody } from '../../http/request/body.js';
import { commonBodies, operatorBodies } from '../../http/request/body-pool.js';

/** The body at a publisher's route. An operator's counts in a total that strangers cannot fill. */
export function readPublisherBody(
  ctx: Context,
  operator: OperatorAccess,
  limit: number,
  flag?: string,
): Promise<Buffer> {
  return readBody(ctx, limit, flag, operator.allows(ctx) ? operatorBodies : commonBodies);
}
