import { gzipSync } from 'node:zlib';
import { Frame } from '../../delivery/encodings/frame.js';
import type { Reply } from '../../delivery/held-poll.js';

/** A reply is compressed in one go, and a larger one would hold up the other subscribers. */
const MAX_COMPRESSED_BYTES = 256 * 1024;

/** Compresses replies. The polls that one message ends mostly get the same body, so the last is remembered. */
export function replyCompressor(): (reply: Reply) => Reply {
  let last = { plain: '', compressed: new Frame('') };
  return (reply) => {
    const { body = [], headers } = reply;
    const length = body.reduce((sum, frame) => sum + frame.bytes.length, 0);
    if (length === 0 || length > MAX_COMPRESSED_BYTES) return reply;
    const plain = body.map((frame) => frame.bytes).join('');
    const messages = body.reduce((sum, frame) => sum + frame.messages, 0);
    if (plain !== last.plain || messages !== last.compressed.messages) {
      const bytes = gzipSync(Buffer.from(plain, 'latin1')).toString('latin1');
      last = { plain, compressed: new Frame(bytes, messages) };
    }
    return { ...reply, headers: { ...headers, 'Content-Encoding': 'gzip' }, body: [last.compressed] };
  };
}
