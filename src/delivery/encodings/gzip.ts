import { constants, deflateRawSync } from 'node:zlib';
import type { Context } from 'koa';
import type { Checksum } from './checksum.js';
import type { Bytes } from './encoding.js';

// A gzip stream needs no compressor of its own here: it is the header, then each frame deflated alone so that
// all subscribers can share it, then the trailer.

/** RFC 1952: deflate, no flags, no time, unknown system. */
export const GZIP_HEADER = '\x1f\x8b\x08\x00\x00\x00\x00\x00\x00\xff';

/** Deflate gains nothing on less. */
const MIN_DEFLATED_BYTES = 160;

/** At the usual level, zlib searches a MiB of text with few different characters for 200 ms. At this one, for 30. */
const LARGE_FRAME_LEVEL = 4;
const LARGE_FRAME_BYTES = 64 * 1024;

/** Whether an answer should be compressed, where `--gzip` is `isOn`. */
export function wantsGzip(ctx: Context, isOn: boolean): boolean {
  if (!isOn) return false;
  ctx.vary('Accept-Encoding');
  return ctx.get('Accept-Encoding') !== '' && ctx.acceptsEncodings('gzip') !== false;
}

/** The same, and if so says it in the answer's headers. */
export function agreeOnGzip(ctx: Context, isOn: boolean): boolean {
  const isGzipped = wantsGzip(ctx, isOn);
  if (isGzipped) ctx.set('Content-Encoding', 'gzip');
  return isGzipped;
}

export function deflated(bytes: Bytes): Bytes {
  if (bytes.length < MIN_DEFLATED_BYTES) return stored(bytes);
  const level = bytes.length > LARGE_FRAME_BYTES ? LARGE_FRAME_LEVEL : constants.Z_DEFAULT_COMPRESSION;
  const options = { level, finishFlush: constants.Z_SYNC_FLUSH };
  return deflateRawSync(Buffer.from(bytes, 'latin1'), options).toString('latin1');
}

/** RFC 1951, 3.2.4: uncompressed blocks, none of them the last. */
export function stored(bytes: Bytes): Bytes {
  let blocks = '';
  for (let start = 0; start < bytes.length; start += 0xffff) {
    const part = bytes.slice(start, start + 0xffff);
    const [low, high] = [part.length & 0xff, part.length >> 8];
    blocks += String.fromCharCode(0, low, high, low ^ 0xff, high ^ 0xff) + part;
  }
  return blocks;
}

/** An empty last block, then the checksum and length of all that the stream held. */
export function gzipTrailer(checksum: Checksum | undefined): Bytes {
  const fields = Buffer.alloc(8);
  fields.writeInt32LE(checksum?.crc ?? 0, 0);
  fields.writeUInt32LE((checksum?.length ?? 0) % 2 ** 32, 4);
  return `\x01\x00\x00\xff\xff${fields.toString('latin1')}`;
}
