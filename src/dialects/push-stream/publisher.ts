import type { Context } from 'koa';
import { readPublisherBody } from '../nginx/body.js';
import { answerEmpty, headerText } from '../nginx/headers.js';
import type { StreamRoute } from './channel-policy.js';
import { EXPLAIN, ExplainedRefusal } from './explained-refusal.js';
import { argumentOf, readChannels } from './request.js';
import { Statistics } from './statistics.js';

/** A deletion's text goes to every node with each of its channels. */
const MAX_DELETION_TEXT_BYTES = 64 * 1024;

/** Serves GET, POST, PUT and DELETE at a publisher's route. */
export function publishing({ parts, policy, settings }: StreamRoute) {
  const { access, operator, publisher } = parts;
  const statistics = new Statistics(parts, policy);

  const publish = async (ctx: Context, names: string[]): Promise<void> => {
    const [eventId, eventType] = [headerText(ctx, 'Event-Id'), headerText(ctx, 'Event-Type')];
    const payload = await readPublisherBody(ctx, operator, publisher.maxMessageBytes);
    if (payload.length === 0) throw new ExplainedRefusal(400, 'Empty post requests are not allowed.');
    const meta = eventId ? { 'event-id': eventId } : undefined;
    await policy.publish(names, { payload, event: eventType || undefined, meta }, settings);
    if (settings.channelInfoOnPublish)
      await statistics.answerChannels(ctx, names, await policy.directory.countSubscribers(names));
    else answerEmpty(ctx, 200);
  };

  const remove = async (ctx: Context, names: string[]): Promise<void> => {
    const body = await readPublisherBody(
      ctx,
      operator,
      MAX_DELETION_TEXT_BYTES,
      'channel-deleted-message-text',
    );
    const existed = await policy.delete(names, body.toString() || undefined);
    if (existed) ctx.set(EXPLAIN, 'Channel deleted.');
    answerEmpty(ctx, existed ? 200 : 404);
  };

  return async (ctx: Context): Promise<void> => {
    const names = [...readChannels(argumentOf(ctx, settings.channelsArgument || 'id'), settings).keys()];
    access.check(names);
    await access.publish(ctx, names);
    if (ctx.method === 'GET') return statistics.answerExisting(ctx, names);
    policy.checkChange(names);
    return ctx.method === 'DELETE' ? remove(ctx, names) : publish(ctx, names);
  };
}
