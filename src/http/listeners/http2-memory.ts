import type { Http2Stream } from 'node:http2';
import { USUAL_KEPT_BYTES } from '../limits.js';
import { fieldBytes, KeptMemory, UnreadBody } from './kept-memory.js';

const CROWDED_OUT = new Error('too many requests are large, and this was the oldest');

/** Counts what an HTTP/2 stream keeps of its request until it closes. `onChunk` hears of each chunk of its body. */
export function countKeptMemory(stream: Http2Stream, headBytes: number, onChunk: () => void): void {
  if (stream.endAfterHeaders && headBytes <= USUAL_KEPT_BYTES) return;
  const kept = KeptMemory.untilClosed(stream, () => stream.destroy(CROWDED_OUT));
  kept.add(headBytes);
  stream.once('trailers', (_, __, raw: string[] = []) => kept.add(fieldBytes(raw)));

  const unread = new UnreadBody();
  const { push } = stream;
  stream.push = (chunk: Buffer | null): boolean => {
    if (!chunk) return push.call(stream, null);
    const hasRoom = push.call(stream, stream.readableFlowing ? chunk : copyOf(chunk));
    kept.add(unread.count(stream, chunk));
    onChunk();
    return hasRoom;
  };
}

/** A chunk is a view, which would keep a whole read of the connection in memory. */
function copyOf(chunk: Buffer): Buffer {
  return Buffer.from(new Uint8Array(chunk).buffer);
}
