import { hostname } from 'node:os';
import { gzipSync } from 'node:zlib';
import type { Context } from 'koa';
import { eachInTurns, paced } from '../../base/pacing.js';
import { agreeOnGzip } from '../../delivery/encodings/gzip.js';
import { reusedInCrowd } from '../../http/kept-readings.js';
import { answerList, CHANNELS_PER_PIECE } from '../../http/list-answer.js';
import type { ServerParts } from '../../http/server-parts.js';
import type { SubscriberCounts } from '../nginx/channel-directory.js';
import { answerEmpty } from '../nginx/headers.js';
import type { ChannelPolicy, StreamRoute } from './channel-policy.js';
import { argumentOf, readPath } from './request.js';
import {
  type ChannelStatistics,
  formatFor,
  type StatisticsFields,
  type StatisticsFormat,
} from './statistics-formats.js';

/** The release of the module whose protocol this is. */
const VERSION_HEADERS = { 'X-Nginx-PushStream-Tag': '0.6.0', 'X-Nginx-PushStream-Commit': 'fanwire' };

/** Serves a statistics route: the summary, the channels with a prefix, or named ones. */
export function reporting({ parts, policy, settings }: StreamRoute) {
  const statistics = new Statistics(parts, policy);
  return async (ctx: Context): Promise<void> => {
    parts.operator.requireForStats(ctx);
    ctx.set(VERSION_HEADERS);
    const names = [...readPath(argumentOf(ctx, settings.channelsArgument || 'id'), settings).keys()];
    if (names.length === 0) return statistics.answerSummary(ctx);
    const pattern = names.find((name) => name === 'ALL' || name.includes('*'));
    if (pattern === undefined) return statistics.answerExisting(ctx, names);
    return statistics.answerPrefix(ctx, pattern === 'ALL' ? '' : pattern.slice(0, pattern.indexOf('*')));
  };
}

/** Answers with statistics of channels, in the format that the request accepts. */
export class Statistics {
  constructor(
    private readonly parts: ServerParts,
    private readonly policy: ChannelPolicy,
  ) {}

  async answerExisting(ctx: Context, names: string[]): Promise<void> {
    const counts = await this.policy.directory.countSubscribers(names);
    const existing = names.filter((name) => this.policy.exists(name, counts));
    await this.answerChannels(ctx, existing, counts);
  }

  /** One channel has a shape of its own, and none is a 404. */
  async answerChannels(ctx: Context, names: string[], counts: SubscriberCounts): Promise<void> {
    const [first] = names;
    if (first === undefined) return answerEmpty(ctx, 404);
    const format = chooseFormat(ctx);
    if (names.length === 1)
      return this.answer(ctx, textOf(format.one(this.channelStatistics(first, counts))));
    const { list } = this.policy;
    await list.refresh();
    for (const name of names) list.add(name);
    await this.answerList(ctx, this.listPieces(format, names, '', counts), names.length, counts);
  }

  async answerPrefix(ctx: Context, prefix: string): Promise<void> {
    const { list } = this.policy;
    await list.recount();
    const counts = await this.countAll();
    const pieces = this.listPieces(chooseFormat(ctx), list.names, prefix, counts);
    await this.answerList(ctx, pieces, list.names.size, counts);
  }

  async answerSummary(ctx: Context): Promise<void> {
    const { server, workers } = await this.summary();
    this.answer(ctx, textOf(chooseFormat(ctx).summary(server, workers)));
  }

  private readonly countAll = reusedInCrowd(() => this.policy.directory.countAllSubscribers());

  private readonly summary = paced(async () => {
    const { directory, list, eventsChannelId } = this.policy;
    await list.recount();
    // The module leaves its own events out of both totals.
    let stored = 0;
    await eachInTurns(list.names, (name) => {
      if (name !== eventsChannelId) stored += directory.countStored(name);
    });
    const { connections, uptimeSeconds, workers } = await this.parts.read();
    return {
      server: {
        ...this.serverStatistics(),
        published_messages: directory.catalog.total - directory.countPublished(eventsChannelId),
        stored_messages: stored,
        messages_in_trash: 0,
        channels_in_delete: 0,
        channels_in_trash: 0,
        subscribers: connections,
        uptime: Math.floor(uptimeSeconds),
      },
      workers: workers.map((worker) => ({
        pid: String(worker.pid),
        subscribers: worker.connections,
        uptime: Math.floor(worker.uptimeSeconds),
      })),
    };
  });

  private *listPieces(
    format: StatisticsFormat,
    names: Iterable<string>,
    prefix: string,
    counts: SubscriberCounts,
  ) {
    let text = textOf(format.listStart({ ...this.serverStatistics(), uptime: Math.floor(process.uptime()) }));
    const item = (name: string, isLast: boolean): string =>
      textOf(format.listItem(this.channelStatistics(name, counts), isLast));
    // A channel is written once it is known whether another follows.
    let previous: string | undefined;
    let seen = 0;
    for (const name of names) {
      if (name.startsWith(prefix)) {
        if (previous !== undefined) text += item(previous, false);
        previous = name;
      }
      if (++seen % CHANNELS_PER_PIECE > 0) continue;
      yield text;
      text = '';
    }
    yield text + (previous === undefined ? '' : item(previous, true)) + textOf(format.listEnd);
  }

  private answerList(
    ctx: Context,
    pieces: IterableIterator<string>,
    channelCount: number,
    { reading }: SubscriberCounts,
  ): Promise<void> {
    const { gzip, stallTimeout } = this.parts.options;
    return answerList(
      ctx,
      { pieces, channelCount, reading, isGzipped: agreeOnGzip(ctx, gzip) },
      stallTimeout,
    );
  }

  private answer(ctx: Context, text: string): void {
    ctx.body = agreeOnGzip(ctx, this.parts.options.gzip) ? gzipSync(text) : text;
  }

  private serverStatistics(): StatisticsFields {
    const { list } = this.policy;
    return {
      hostname: hostname(),
      time: new Date().toISOString().slice(0, 19),
      channels: list.count(false),
      wildcard_channels: list.count(true),
    };
  }

  private channelStatistics(channel: string, counts: SubscriberCounts): ChannelStatistics {
    const { directory } = this.policy;
    return {
      channel,
      published_messages: directory.countPublished(channel),
      stored_messages: directory.countStored(channel),
      subscribers: counts.of(channel),
    };
  }
}

function chooseFormat(ctx: Context): StatisticsFormat {
  const [type, format] = formatFor(ctx.get('Accept'));
  ctx.set('Content-Type', type);
  return format;
}

function textOf(lines: string[]): string {
  return lines.map((line) => `${line}\r\n`).join('');
}
