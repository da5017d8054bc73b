import { constants, deflateRawSync } from 'node:zlib';
import type { Bytes, Encoding } from './encoding.js';

/** RFC 1952: deflate, no flags, no time, unknown system. */
const HEADER = '\x1f\x8b\x08\x00\x00\x00\x00\x00\x00\xff';

/** Deflate gains nothing on less. */
const MIN_DEFLATED_BYTES = 160;

/**
 * A gzip stream with no compressor of its own: the header, then each frame deflated alone, so that all
 * subscribers can share it. It has no trailer, whose checksum would differ for each of them.
 */
export function gzipped(plain: Encoding): Encoding {
  const { deleted } = plain;
  return {
    opening: HEADER + piece(plain.opening),
    message: (entry, withId) => piece(plain.message(entry, withId)),
    // These three are made for each subscriber, so they are not worth a compressor.
    gap: (topics, cursor) => stored(plain.gap(topics, cursor)),
    closing: (reason) => stored(plain.closing(reason)),
    deleted: deleted && ((channel, text) => stored(deleted(channel, text))),
    cursor: (cursor) => piece(plain.cursor(cursor)),
    ping: piece(plain.ping),
  };
}

/** Frames as they go into a gzip stream. */
export function piece(frame: Bytes): Bytes {
  if (frame.length < MIN_DEFLATED_BYTES) return stored(frame);
  const deflated = deflateRawSync(Buffer.from(frame, 'latin1'), { finishFlush: constants.Z_SYNC_FLUSH });
  return deflated.toString('latin1');
}

/** RFC 1951, 3.2.4: uncompressed blocks, none of them the last. */
function stored(frame: Bytes): Bytes {
  let blocks = '';
  for (let start = 0; start < frame.length; start += 0xffff) {
    const part = frame.slice(start, start + 0xffff);
    const [low, high] = [part.length & 0xff, part.length >> 8];
    blocks += String.fromCharCode(0, low, high, low ^ 0xff, high ^ 0xff) + part;
  }
  return blocks;
}
