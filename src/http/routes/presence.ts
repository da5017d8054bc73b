import type Router from '@koa/router';
import type { Context } from 'koa';
import { channelProblem } from '../../../brokers/topic.js';
import { quote, Refusal } from '../../base/refusal.js';
import type { ChannelRules } from '../../hub/channel-rules.js';
import { isRoom } from '../../hub/presence/names.js';
import { decodePath } from '../request/query.js';
import type { ServerParts } from '../server-parts.js';
import { countUnread } from '../unread-answer.js';

export const PRESENCE_ROUTE = '/presence/*name';

export function presenceRoutes(
  router: Router,
  { options, operator, hub, presence }: Pick<ServerParts, 'options' | 'operator' | 'hub' | 'presence'>,
): void {
  router.get(PRESENCE_ROUTE, async (ctx) => {
    operator.require(ctx);
    const name = nameIn(ctx);
    const problem = channelProblem(name);
    if (problem) throw new Refusal(400, `the channel name ${quote(name)} ${problem}`);
    if (!isRoom(hub.rules, name))
      throw new Refusal(404, `no rule of --channel-rules gives ${quote(name)} "presence: true"`);
    const json = await presence?.read(name);
    if (!json) throw new Refusal(503, 'this node has not heard from the others yet; try again shortly');
    ctx.set('Cache-Control', 'no-store');
    ctx.type = 'json';
    ctx.body = json;
    countUnread(ctx, options.stallTimeout);
  });
}

/** Whether a request on this route is for a room's list, and so not for a host's route of the same name. */
export function asksForPresence(ctx: Context, rules: ChannelRules): boolean {
  const name = nameIn(ctx);
  return (ctx.method === 'GET' || ctx.method === 'HEAD') && !channelProblem(name) && isRoom(rules, name);
}

function nameIn(ctx: Context): string {
  return decodePath(ctx.path.slice('/presence/'.length));
}
