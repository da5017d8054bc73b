import type { Context } from 'koa';
import type { Subscription } from '../../delivery/admission/subscription.js';
import { decodePath } from '../../http/request/query.js';
import type { ChosenRange } from '../../hub/replay.js';
import type { ChannelPolicy } from './channel-policy.js';
import { argumentOf, cursorOf, type LastReceived, readChannels } from './request.js';
import { findDue } from './resume.js';
import type { StreamRouteSettings } from './route-settings.js';

interface SubscriberRequest {
  subscription: Subscription;
  cursor: LastReceived;
  /** The stored messages that it asked for, channel by channel. */
  due: ChosenRange[];
}

/** What every mode does first. `serve` must give the subscription an owner at once, or it is released. */
export function subscribe(
  ctx: Context,
  policy: ChannelPolicy,
  settings: StreamRouteSettings,
  serve: (subscriber: SubscriberRequest) => void,
): Promise<void> {
  const { directory, needsCounts } = policy;
  const path =
    decodePath(ctx.captures?.[0] ?? '') || argumentOf(ctx, settings.channelsArgument || 'channels');
  const requested = readChannels(path, settings);
  const cursor = cursorOf(ctx, settings);
  const seat = async (subscription: Subscription) => {
    const counts = await policy.prepareSubscription(subscription.topics, settings);
    return directory.seat(subscription, settings.maxSubscribersPerChannel, counts);
  };
  const prepare = async (subscription: Subscription) => {
    const counts = needsCounts ? await seat(subscription) : undefined;
    const granted = new Set(subscription.topics);
    for (const name of requested.keys()) if (!granted.has(name)) requested.delete(name);
    return { counts, ranges: await findDue(directory, requested, cursor) };
  };
  return directory.admit(ctx, [...requested.keys()], prepare, (subscription, { counts, ranges }) => {
    policy.checkSubscription(subscription.topics, settings, counts);
    policy.follow(subscription);
    // Access may have changed during the search.
    const granted = new Set(subscription.topics);
    const due = ranges.filter(
      ({ channel, after }) => granted.has(channel) && directory.newestPosition(channel) > after,
    );
    serve({ subscription, cursor, due });
  });
}

/** What a stream or a socket is opened with, beside its encoding. It also starts the count of its lifetime. */
export function streamOf({ subscription, due }: SubscriberRequest, settings: StreamRouteSettings) {
  const { subscriberConnectionTtl: seconds, pingMessageInterval } = settings;
  if (seconds > 0) endAfter(seconds, subscription);
  return { chosen: due, keepAlive: pingMessageInterval || undefined };
}

function endAfter(seconds: number, subscription: Subscription): void {
  const timer = setTimeout(() => subscription.end('expired'), seconds * 1000);
  subscription.onRelease(() => clearTimeout(timer));
}
