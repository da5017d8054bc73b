import { pipeline, Readable } from 'node:stream';
import { createGzip, gzipSync } from 'node:zlib';
import type { Context } from 'koa';
import { nextTurn } from '../base/pacing.js';
import { isGone } from '../delivery/transports/response.js';
import { type KeptReading, keepReading } from './kept-readings.js';
import { countUnread, UnreadAnswer } from './unread-answer.js';

/** A longer list is written a piece at a time, as its reader takes it. */
export const CHANNELS_PER_PIECE = 1000;

/** With zlib's defaults, each reader would keep 256 KiB. */
const SMALL_GZIP = { windowBits: 12, memLevel: 4, chunkSize: 8192 };

interface List {
  /** Each is made when it is asked for, from up to `CHANNELS_PER_PIECE` channels. One may be empty. */
  pieces: IterableIterator<string>;
  channelCount: number;
  /** What the pieces are made from, unless that is the node's living state. */
  reading: KeptReading | undefined;
  isGzipped?: boolean;
}

/** Answers with a list of channels of any length. The caller sets the headers. */
export async function answerList(ctx: Context, list: List, stallSeconds: number): Promise<void> {
  if (list.channelCount <= CHANNELS_PER_PIECE) {
    // A crowd that has waited for one reading goes on all at once.
    await nextTurn();
    const text = [...list.pieces].join('');
    ctx.body = list.isGzipped ? gzipSync(text) : text;
    countUnread(ctx, stallSeconds);
  } else if (ctx.method === 'HEAD' || isGone(ctx.res)) {
    // Nobody would read the stream, and it would keep the reading.
    ctx.body = Readable.from([]);
  } else {
    const body = streamOf(list, new UnreadAnswer(ctx.res, stallSeconds));
    // Koa reports the error, which reaches it through the compressor.
    ctx.body = list.isGzipped ? pipeline(body, createGzip(SMALL_GZIP), () => {}) : body;
  }
}

function streamOf({ pieces, reading }: List, answer: UnreadAnswer): Readable {
  const pushNext = async (): Promise<void> => {
    while (!answer.isOver) {
      await nextTurn();
      const { done, value } = pieces.next();
      if (value === '') continue;
      const bytes = done ? null : Buffer.from(value);
      answer.owes(bytes?.length ?? 0);
      return void stream.push(bytes);
    }
  };
  const stream = new Readable({
    // Nothing is made ahead, so a call of `read` means that the last piece has been taken.
    highWaterMark: 0,
    read() {
      answer.taken();
      if (reading) keepReading(reading, answer);
      pushNext().catch((error) => stream.destroy(error));
    },
  });
  return stream;
}
