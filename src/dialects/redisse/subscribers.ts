import type { Context } from 'koa';
import { BrokerError } from '../../../brokers/broker.js';
import type { RedisLink } from '../../../brokers/redis/link.js';
import { Refusal } from '../../base/refusal.js';
import { isGone } from '../../delivery/transports/response.js';
import { admitToEvents, answerComeBackLater } from '../../http/routes/subscribe.js';
import type { ServerParts } from '../../http/server-parts.js';
import type { Entry } from '../../hub/entry.js';
import { cursorEncoding, idOf, publisherIdEncoding } from './encoding.js';
import { SortedSetHistory } from './history.js';

const POLL_LINGER_SECONDS = 1;
/** How long the live copy of a replayed frame is looked out for. Ids start again if Redis loses its data. */
const OVERLAP_MS = 60_000;

export interface RedisseRequest {
  channels: string[];
  lastEventId: string | undefined;
  isPoll: boolean;
}

export type Serve = (ctx: Context, request: RedisseRequest) => Promise<void>;

/** Serves the publisher's ids, and resumes from its sorted sets. */
export function fromSortedSets(parts: ServerParts, redis: RedisLink): Serve {
  const { options, hub, admission, streams, counters } = parts;
  parts.onClose(() => redis.close());
  // A fault that waiting cannot cure is the broker's too, which reports it.
  const firstAttempt = new Promise<unknown>((resolve) => {
    redis.start({ up: () => resolve(undefined), down: resolve }).then(resolve, resolve);
  });
  const sets = new SortedSetHistory(redis, options);
  const forStreams = publisherIdEncoding(options.retry, false);
  const forPolls = publisherIdEncoding(options.retry, true);

  return async (ctx, { channels, lastEventId, isPoll }) => {
    const subscription = await admitToEvents(ctx, parts, channels, async (...request) => {
      await admission.waitForBroker(ctx.req, firstAttempt);
      return admission.admit(...request);
    });
    if (!subscription) return;
    try {
      if (!hub.up) throw new BrokerError('unavailable', 'Redis is not connected');
      const { cursor } = hub;
      const { bytes, messages, gaps, ids, isPartial } = await admission.prepare(ctx.req, () =>
        sets.after(lastEventId, subscription.topics, () => isGone(ctx.res)),
      );
      if (!subscription.isActive) {
        // A stream that ends is tried again, and the next answer says why.
        ctx.body = forStreams.closing('shutdown');
        return;
      }
      counters.missedEvents += gaps;
      counters.replayedMessages += messages;
      const connection = streams.open(ctx, subscription, {
        encoding: isPoll ? forPolls : forStreams,
        isPoll,
        pollLinger: POLL_LINGER_SECONDS,
        preface: { bytes, messages },
        // Its ids are not the hub's, so each poll would get a channel's value again.
        chosen: [],
        omits: ids.size > 0 ? repeatsOf(ids) : undefined,
        // What arrived while Redis was being read.
        cursor: isPartial || cursor === hub.cursor ? undefined : cursor,
      });
      if (isPartial || (isPoll && gaps > 0 && messages === 0)) connection?.end('polled');
    } catch (error) {
      subscription.release();
      if (!(error instanceof BrokerError)) return answerComeBackLater(ctx, error, parts);
      parts.log.debug({ cause: error.message }, 'the history of Redisse cannot be read');
      const cause = error.kind === 'refused' ? 'refuses to give the history' : 'is not connected';
      throw new Refusal(503, `Redis ${cause}; try again shortly`);
    }
  };
}

/** Serves the hub's cursors, and resumes from its history. */
export function fromHub(parts: ServerParts): Serve {
  const { retry } = parts.options;
  const [forStreams, forPolls] = [cursorEncoding(retry, false), cursorEncoding(retry, true)];
  return async (ctx, { channels, lastEventId, isPoll }) => {
    const subscription = await admitToEvents(ctx, parts, channels);
    if (!subscription) return;
    const encoding = isPoll ? forPolls : forStreams;
    parts.streams.open(ctx, subscription, {
      encoding,
      isPoll,
      pollLinger: POLL_LINGER_SECONDS,
      cursor: lastEventId,
    });
  };
}

function repeatsOf(ids: Set<number>): (entry: Entry) => boolean {
  const until = Date.now() + OVERLAP_MS;
  return (entry) => {
    if (ids.size > 0 && entry.time > until) ids.clear();
    return ids.size > 0 && ids.has(idOf(entry));
  };
}
