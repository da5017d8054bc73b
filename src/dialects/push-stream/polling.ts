import type { Context } from 'koa';
import { quote, Refusal } from '../../base/refusal.js';
import { Frame } from '../../delivery/encodings/frame.js';
import { wantsGzip } from '../../delivery/encodings/gzip.js';
import type { Outcome, Reply } from '../../delivery/held-poll.js';
import type { Entry } from '../../hub/entry.js';
import type { ChosenRange } from '../../hub/replay.js';
import type { StampedEntry } from '../nginx/channel-directory.js';
import { DEFAULT_HOLD_SECONDS } from '../nginx/hold.js';
import { SharedFrames } from '../nginx/shared-frames.js';
import { httpDate, type TimeTag } from '../nginx/time-tag.js';
import type { StreamRoute } from './channel-policy.js';
import { streamEncoding } from './encodings.js';
import { replyCompressor } from './gzip.js';
import { oldestFirst } from './oldest-first.js';
import { argumentOf } from './request.js';
import { timeTagOf } from './resume.js';
import { guardCredentials } from './streaming.js';
import { subscribe } from './subscribe.js';
import { compile, notice } from './template.js';

/** A name, or names with dots between. */
const CALLBACK = /^(?=.{1,255}$)[a-z_$][\w$]*(?:\.[a-z_$][\w$]*)*$/i;

/** The stored messages in one reply. The next poll has the rest. */
const MAX_DUE = 5000;

const COMMA = new Frame(',');
const CALL_END = new Frame(']);');

/** Serves long polling, or with `isHeld` off plain polling; either as JSONP if a callback is named. */
export function polling({ parts, policy, settings }: StreamRoute) {
  const encoding = streamEncoding(settings);
  const shared = new SharedFrames((entry) => encoding.message(entry, true));
  const [header, footer] = [new Frame(encoding.opening), new Frame(encoding.closing('polled'))];
  const timedOut = compile(settings.messageTemplate, settings.escapeQuoted).fill(notice(-3, 'Timed out'));
  const ttl = settings.longpollingConnectionTtl || settings.subscriberConnectionTtl || DEFAULT_HOLD_SECONDS;
  const compress = replyCompressor();

  /** The oldest that fit in a reply, so that its cursor skips none. */
  const firstOf = (due: ChosenRange[]): Entry[] => {
    const entries: Entry[] = [];
    let bytes = 0;
    for (const entry of oldestFirst(parts.hub.store.history, due)) {
      bytes += shared.of(entry).bytes.length;
      if (entries.length > 0 && bytes > parts.options.maxBufferBytes) break;
      if (entries.push(entry) === MAX_DUE) break;
    }
    return entries;
  };

  return (ctx: Context, isHeld: boolean): Promise<void> => {
    const callback = argumentOf(ctx, 'callback');
    if (callback && !CALLBACK.test(callback)) {
      throw new Refusal(400, `the callback ${quote(callback)} is not the name of a function`);
    }
    const type = callback ? 'application/javascript' : settings.contentType;
    guardCredentials(ctx, type, parts.options.corsOrigin);
    const isGzipped = wantsGzip(ctx, parts.options.gzip);
    const replyWith = (frames: Frame[], timeTag: TimeTag): Reply => {
      const body = callback ? asCall(callback, frames) : [header, ...frames, footer];
      // A script is otherwise read in its page's encoding.
      const charset =
        callback && frames.some(({ bytes }) => /[\x80-\xff]/.test(bytes)) ? '; charset=utf-8' : '';
      const headers = { 'Content-Type': type + charset, ...headersOf(timeTag) };
      const reply = { status: 200, headers, body };
      return isGzipped ? compress(reply) : reply;
    };

    return subscribe(ctx, policy, settings, ({ subscription, cursor, due }) => {
      const reply = (outcome: Outcome): Reply => {
        if (outcome.kind === 'messages') {
          const frames = inPathOrder(outcome.entries, subscription.topics).map((entry) => shared.of(entry));
          return replyWith(frames, timeTagOf(outcome.entries.at(-1) as StampedEntry));
        }
        const now = { second: Math.floor(Date.now() / 1000), tag: 0 };
        if (outcome.kind === 'deleted') {
          const deleted = new Frame(encoding.deleted?.(outcome.channel, outcome.text) ?? '');
          return replyWith([deleted], cursor.timeTag ?? now);
        }
        if (outcome.kind === 'ended') return { status: 304, headers: headersOf(cursor.timeTag ?? now) };
        if (!isHeld) {
          return {
            status: 304,
            headers: { 'Content-Type': type, ...(cursor.timeTag && headersOf(cursor.timeTag)) },
          };
        }
        return settings.timeoutWithBody
          ? replyWith([new Frame(timedOut)], now)
          : { status: 304, headers: headersOf(now) };
      };
      parts.streams.poll(ctx, subscription, { due: firstOf(due), seconds: isHeld ? ttl : 0, reply });
    });
  };
}

/** JSONP. Each client names its own callback, so that is a frame apart from the messages. */
function asCall(callback: string, frames: readonly Frame[]): Frame[] {
  const items = frames.flatMap((frame, index) => (index > 0 ? [COMMA, frame] : frame));
  return [new Frame(`${callback}([`), ...items, CALL_END];
}

function inPathOrder(entries: readonly Entry[], path: readonly string[]): Entry[] {
  if (entries.length === 1) return [...entries];
  const indexes = new Map(path.map((channel, index) => [channel, index]));
  return entries.toSorted((a, b) => (indexes.get(a.channel) ?? -1) - (indexes.get(b.channel) ?? -1));
}

function headersOf({ second, tag }: TimeTag): Record<string, string> {
  return { 'Last-Modified': httpDate(second), ...(Number.isFinite(tag) && { Etag: `W/${tag}` }) };
}
