import type { Http2Stream } from 'node:http2';
import { fieldBytes } from '../../base/head-size.js';
import { USUAL_KEPT_BYTES } from '../limits.js';
import { UnreadBody } from '../request/unread-body.js';
import { KeptMemory, type KeptTotal } from './kept-memory.js';

/** Counts what an HTTP/2 stream keeps of its request until it closes. `onChunk` hears of each chunk of its body. */
export function countKeptMemory(
  total: KeptTotal,
  stream: Http2Stream,
  headBytes: number,
  onChunk: () => void,
): void {
  if (stream.endAfterHeaders && headBytes <= USUAL_KEPT_BYTES) return;
  const kept = KeptMemory.untilClosed(total, stream);
  kept.add(headBytes);
  stream.once('trailers', (_, __, raw: string[] = []) => kept.add(fieldBytes(raw)));

  const { push, _read: read } = stream;
  const unread = new UnreadBody(stream, push, (bytes) => kept.add(bytes));
  stream.push = (chunk: Buffer | null): boolean => {
    if (chunk) onChunk();
    return unread.add(chunk);
  };
  stream._read = (size): void => {
    unread.handOver();
    read.call(stream, size);
  };
}
