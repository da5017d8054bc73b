import type { Context } from 'koa';
import { discardBody } from '../../http/errors.js';
import type { ServerParts } from '../../http/server-parts.js';
import { readPublisherBody } from '../nginx/body.js';
import type { ChannelDirectory } from '../nginx/channel-directory.js';
import { answerEmpty, headerText } from '../nginx/headers.js';
import { retentionMeta } from '../nginx/retention.js';
import { answerInfo, type ChannelInfo } from './channel-info.js';
import type { RelayRouteSettings } from './route-settings.js';

/** Serves GET, PUT, POST and DELETE at a publisher's route. */
export function publishing(
  { access, operator, publisher }: ServerParts,
  directory: ChannelDirectory,
  settings: RelayRouteSettings,
) {
  const keep = retentionMeta(settings.retention, directory.retention);
  const infoOf = (channel: string, subscribers: number): ChannelInfo => {
    const visitedAt = directory.visits.get(channel);
    const requested = visitedAt === undefined ? -1 : Math.floor((Date.now() - visitedAt) / 1000);
    return { messages: directory.countStored(channel), requested, subscribers };
  };

  const post = async (ctx: Context, channel: string): Promise<void> => {
    const type = headerText(ctx, 'Content-Type');
    const payload = await readPublisherBody(ctx, operator, publisher.maxMessageBytes);
    const meta = { ...keep, ...(type && { 'content-type': type }) };
    const waiting = (await directory.countSubscribers([channel])).of(channel);
    await directory.publish([{ channel, payload, meta: Object.keys(meta).length > 0 ? meta : undefined }]);
    answerInfo(ctx, waiting > 0 ? 201 : 202, infoOf(channel, waiting));
  };

  return async (ctx: Context, channel: string): Promise<void> => {
    await access.publish(ctx, [channel]);
    ctx.set('Cache-Control', 'no-store');
    if (ctx.method === 'POST') return post(ctx, channel);
    discardBody(ctx);
    if (ctx.method === 'PUT') await directory.tellNodes({ type: 'create', channel, time: Date.now() });
    const counts = await directory.countSubscribers([channel]);
    const exists = ctx.method === 'PUT' || directory.exists(channel, counts, settings.idleSeconds);
    const info = infoOf(channel, counts.of(channel));
    // Also for a channel unknown here: another node may have subscribers on it.
    if (ctx.method === 'DELETE') await directory.tellNodes({ type: 'delete', channel });
    if (exists) answerInfo(ctx, 200, info);
    else answerEmpty(ctx, 404);
  };
}
