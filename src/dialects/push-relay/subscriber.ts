import type { Context } from 'koa';
import { Refusal } from '../../base/refusal.js';
import type { Subscription } from '../../delivery/admission/subscription.js';
import type { Frame } from '../../delivery/encodings/frame.js';
import type { Outcome, Reply } from '../../delivery/held-poll.js';
import type { ServerParts } from '../../http/server-parts.js';
import type { ChannelDirectory, StampedEntry, SubscriberCounts } from '../nginx/channel-directory.js';
import { answerEmpty } from '../nginx/headers.js';
import { DEFAULT_HOLD_SECONDS } from '../nginx/hold.js';
import { SharedFrames } from '../nginx/shared-frames.js';
import { httpDate, isAfter, secondOf, type TimeTag } from '../nginx/time-tag.js';
import type { ExclusiveSubscribers } from './exclusive-subscribers.js';
import type { RelayRouteSettings } from './route-settings.js';

/** The publisher chooses the type. It must not run as a page of this origin, nor as a script in another's. */
const INERT = {
  'Content-Security-Policy': 'sandbox',
  'X-Content-Type-Options': 'nosniff',
  'Cross-Origin-Resource-Policy': 'same-origin',
};

/** Serves GET at a subscriber's route: one message for each request. */
export function subscribing(
  parts: ServerParts,
  directory: ChannelDirectory,
  exclusive: ExclusiveSubscribers,
  settings: RelayRouteSettings,
  isHeld: boolean,
) {
  const { authorizedChannelsOnly, maxChannelSubscribers, subscriberConcurrency, idleSeconds } = settings;
  const most = subscriberConcurrency === 'first' ? 1 : maxChannelSubscribers;
  const prepare = async (subscription: Subscription): Promise<SubscriberCounts | undefined> =>
    authorizedChannelsOnly || most > 0
      ? directory.seat(subscription, most, await directory.countSubscribers(subscription.topics))
      : undefined;
  const seconds = isHeld ? settings.subscriberTimeout || DEFAULT_HOLD_SECONDS : 0;
  const frames = new SharedFrames((entry) => entry.bytes);
  const received = settings.deleteOldestReceivedMessage ? consumer(directory, settings) : undefined;

  const refusalOf = (channel: string, counts: SubscriberCounts): Refusal | undefined => {
    if (authorizedChannelsOnly && !directory.exists(channel, counts, idleSeconds))
      return new Refusal(403, 'the channel does not exist');
    if (maxChannelSubscribers > 0 && counts.of(channel) >= maxChannelSubscribers)
      return new Refusal(403, 'the channel has as many subscribers as it may');
    const isTaken = subscriberConcurrency === 'first' && counts.of(channel) > 0;
    return isTaken ? new Refusal(409, 'the channel has a subscriber already', 'forbidden') : undefined;
  };

  return (ctx: Context, channel: string): Promise<void> =>
    directory.admit(ctx, [channel], prepare, (subscription, counts) => {
      const refusal = counts && refusalOf(channel, counts);
      if (refusal) {
        parts.requests.refused(refusal, ctx.req);
        return answerEmpty(ctx, refusal.status);
      }
      directory.visit(channel);
      // A shared cache must not hand one user's message to the next.
      if (ctx.get('Cookie')) ctx.set('Cache-Control', 'private');
      const cursor = cursorOf(ctx);
      const skipsQueue =
        settings.ignoreQueueOnNoCache && /no-cache/i.test(ctx.get('Cache-Control') + ctx.get('Pragma'));
      const next = skipsQueue ? undefined : oldestAfter(directory.stored(channel), cursor);
      const reply = (outcome: Outcome): Reply => {
        if (outcome.kind === 'deleted') return { status: 410 };
        if (outcome.kind !== 'messages') return { status: 304, headers: cursor ? headersOf(cursor) : {} };
        const entry = outcome.entries[0] as StampedEntry;
        received?.(entry);
        return replyWith(entry, frames.of(entry), ctx);
      };
      const poll = parts.streams.poll(ctx, subscription, { due: next ? [next] : [], seconds, reply });
      if (!poll) return;
      if (subscription.isActive) subscription.onRelease(exclusive.add(channel, poll));
      if (subscriberConcurrency === 'last') exclusive.claim(channel, poll);
    });
}

function cursorOf(ctx: Context): TimeTag | undefined {
  const second = secondOf(ctx.get('If-Modified-Since'));
  const tag = ctx.get('If-None-Match');
  return second === undefined ? undefined : { second, tag: /^\d{1,15}$/.test(tag) ? Number(tag) : 0 };
}

function timeTagOf({ note: stamp }: StampedEntry): TimeTag {
  return { second: stamp.second, tag: stamp.channelRank };
}

function oldestAfter(
  newestFirst: Iterable<StampedEntry>,
  cursor: TimeTag | undefined,
): StampedEntry | undefined {
  let oldest: StampedEntry | undefined;
  for (const entry of newestFirst) {
    if (cursor && !isAfter(timeTagOf(entry), cursor)) break;
    oldest = entry;
  }
  return oldest;
}

function headersOf({ second, tag }: TimeTag): Record<string, string> {
  return { 'Last-Modified': httpDate(second), Etag: String(tag) };
}

function replyWith(entry: StampedEntry, frame: Frame, ctx: Context): Reply {
  ctx.vary('If-None-Match, If-Modified-Since');
  // A type that came through a broker can be any text.
  const type = entry.meta?.['content-type']?.match(/^[\t -~]+$/)?.[0];
  const headers = { ...headersOf(timeTagOf(entry)), ...INERT, ...(type && { 'Content-Type': type }) };
  return { status: 200, headers, body: [frame] };
}

/** Takes a message that was received off the queue, if it is the oldest and the queue is longer than its minimum. */
function consumer(
  directory: ChannelDirectory,
  { minMessageBufferLength }: RelayRouteSettings,
): (entry: StampedEntry) => void {
  const taken = new WeakSet<StampedEntry>();
  return (entry) => {
    if (taken.has(entry)) return;
    const queue = [...directory.stored(entry.channel)].filter((stored) => !taken.has(stored));
    if (queue.length <= minMessageBufferLength || queue.at(-1) !== entry) return;
    taken.add(entry);
    const { second, channelRank } = entry.note;
    directory
      .tellNodes({ type: 'consume', channel: entry.channel, second, channelRank })
      .catch(() => taken.delete(entry));
  };
}
