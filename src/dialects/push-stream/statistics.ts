import { hostname } from 'node:os';
import type { Context } from 'koa';
import type { Census } from '../../channels/directory.js';
import type { Core } from '../../core.js';
import { answerEmpty } from '../../http/headers.js';
import type { Channels } from './channels.js';
import { type ChannelFacts, type Facts, type Format, formatFor } from './formats.js';
import type { Location } from './location.js';
import { argumentOf, readPath } from './request.js';

/** The release of the module whose protocol this is. */
const VERSION_HEADERS = { 'X-Nginx-PushStream-Tag': '0.6.0', 'X-Nginx-PushStream-Commit': 'fanwire' };

/** Serves a statistics route: the summary, the channels with a prefix, or named ones. */
export function reporting(core: Core, channels: Channels, location: Location) {
  return async (ctx: Context): Promise<void> => {
    if (!core.options.publicStats) core.operator.require(ctx);
    ctx.set(VERSION_HEADERS);
    const names = [...readPath(argumentOf(ctx, location.channelsArgument || 'id'), location).keys()];
    const census = await channels.directory.census();
    if (names.length === 0) return answerSummary(ctx, core, channels, census);
    const pattern = names.find((name) => name === 'ALL' || name.includes('*'));
    if (pattern === undefined) {
      const existing = names.filter((name) => channels.exists(name, census));
      return answerChannels(ctx, channels, existing, census);
    }
    const prefix = pattern === 'ALL' ? '' : pattern.slice(0, pattern.indexOf('*'));
    const matching = channels.list(census).filter((name) => name.startsWith(prefix));
    answerList(ctx, channels, matching, census);
  };
}

/** One channel has a shape of its own, and none is a 404. */
export function answerChannels(ctx: Context, channels: Channels, names: string[], census: Census): void {
  const [first] = names;
  if (first === undefined) answerEmpty(ctx, 404);
  else if (names.length > 1) answerList(ctx, channels, names, census);
  else answer(ctx, (format) => format.one(channelFacts(first, channels, census)));
}

function answerList(ctx: Context, channels: Channels, names: string[], census: Census): void {
  const server = { ...serverFacts(channels.list(census), channels), uptime: Math.floor(process.uptime()) };
  const infos = names.map((name) => channelFacts(name, channels, census));
  answer(ctx, (format) => format.list(server, infos));
}

async function answerSummary(ctx: Context, core: Core, channels: Channels, census: Census): Promise<void> {
  const { connections, uptimeSeconds, workers } = await core.read();
  const { directory } = channels;
  const all = channels.list(census);
  const server = {
    ...serverFacts(all, channels),
    published_messages: directory.catalog.total,
    stored_messages: all.reduce((sum, name) => sum + directory.countStored(name), 0),
    messages_in_trash: 0,
    channels_in_delete: 0,
    channels_in_trash: 0,
    subscribers: connections,
    uptime: Math.floor(uptimeSeconds),
  };
  const byWorker = workers.map((worker) => ({
    pid: String(worker.pid),
    subscribers: worker.connections,
    uptime: Math.floor(worker.uptimeSeconds),
  }));
  answer(ctx, (format) => format.summary(server, byWorker));
}

function serverFacts(all: string[], channels: Channels): Facts {
  const wildcards = all.filter((name) => channels.isWildcard(name)).length;
  return {
    hostname: hostname(),
    time: new Date().toISOString().slice(0, 19),
    channels: all.length - wildcards,
    wildcard_channels: wildcards,
  };
}

function channelFacts(channel: string, { directory }: Channels, census: Census): ChannelFacts {
  return {
    channel,
    published_messages: directory.catalog.records.get(channel)?.latest?.serial ?? 0,
    stored_messages: directory.countStored(channel),
    subscribers: census.of(channel),
  };
}

function answer(ctx: Context, write: (format: Format) => string[]): void {
  const [type, format] = formatFor(ctx.get('Accept'));
  ctx.set('Content-Type', type);
  ctx.body = `${write(format).join('\r\n')}\r\n`;
}
