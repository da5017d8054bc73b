import { ConfigError } from '../../../config/error.js';
import { Refusal } from '../../base/refusal.js';
import { discardBody } from '../../http/errors.js';
import type { Dialect } from '../../http/server-parts.js';
import { ChannelDirectory } from '../nginx/channel-directory.js';
import { allowPolling, answerEmpty } from '../nginx/headers.js';
import { channelOf } from './channel-name.js';
import { ExclusiveSubscribers } from './exclusive-subscribers.js';
import { publishing } from './publisher.js';
import { mergeSettings } from './route-settings.js';
import { subscribing } from './subscriber.js';

const PUBLISHER = { methods: ['GET', 'POST', 'PUT', 'DELETE'], headers: 'Content-Type, Origin' };
const SUBSCRIBER = { methods: ['GET'], headers: 'If-None-Match, If-Modified-Since, Origin' };

/** The Basic HTTP Push Relay Protocol, as nginx_http_push_module speaks it. */
export const install: Dialect = (router, parts) => {
  const { pushRelayRoutes: routes, pushRelaySettings: shared } = parts.options;
  if (routes.length === 0)
    throw new ConfigError('--push-relay needs --push-relay-routes, or --preset push-relay');
  // A message from a broker came by no publisher's route, so the shared settings decide how it is stored.
  const directory = new ChannelDirectory(parts, mergeSettings(shared).retention);
  const exclusive = new ExclusiveSubscribers(parts.hub, directory);
  const groups = new Set(routes.flatMap((route) => mergeSettings(shared, route).channelGroup || []));

  for (const route of routes) {
    const settings = mergeSettings(shared, route);
    const { methods, headers } = route.publisher ? PUBLISHER : SUBSCRIBER;
    const serve = route.publisher
      ? publishing(parts, directory, settings)
      : subscribing(parts, directory, exclusive, settings, route.subscriber === 'long-poll');

    router.all(route.path.replace(/(?<=.)\/+$/, ''), (ctx) => {
      allowPolling(ctx, [...methods, 'OPTIONS'].join(', '), headers);
      const channel = channelOf(ctx, settings, groups);
      if (channel !== undefined && methods.includes(ctx.method)) return serve(ctx, channel);
      discardBody(ctx);
      if (ctx.method === 'OPTIONS') return answerEmpty(ctx, 200);
      if (!methods.includes(ctx.method)) {
        parts.requests.refused(new Refusal(405, `${ctx.method} is not served here`), ctx.req);
        ctx.set('Allow', methods.join(', '));
        return answerEmpty(ctx, 405);
      }
      parts.requests.refused(new Refusal(404, 'the request names no channel'), ctx.req);
      ctx.status = 404;
      ctx.set('Content-Type', 'text/plain');
      ctx.body = 'No channel id provided.';
    });
  }
};
