import { decode } from '@msgpack/msgpack';
import { type Entry, payloadOf, textOf } from '../../hub/entry.js';
import type { Encoding } from '../../sse/encoding.js';
import { comeBackLater, eventFrame } from '../../sse/frames.js';

/** The decoder sets aside room for whatever length a payload claims, so it is held to Sinapse's two shapes. */
const SHAPES = { rawStrings: true, maxArrayLength: 2, maxMapLength: 0, maxExtLength: 0 };

interface Event {
  name: string | undefined;
  data: string;
}

/** Sinapse's stream has no ids and no word for a gap. */
export function sinapseEncoding(retry: number, namesAfterChannel: boolean): Encoding {
  return {
    opening: `retry: ${retry}\n${eventFrame('ok', 'authentication')}`,
    message(entry) {
      const { name, data } = unpack(entry) ?? { name: entry.event, data: textOf(entry) };
      const fallback = namesAfterChannel ? entry.channel : undefined;
      return eventFrame(data, name && !/[\r\n]/.test(name) ? name : fallback);
    },
    gap: () => '',
    cursor: () => '',
    ping: ':\n\n',
    closing: (reason) => (reason === 'shutdown' ? comeBackLater(retry) : ''),
  };
}

/** A string or `[event, data]` in MessagePack. Anything else is text from another kind of publisher. */
function unpack(entry: Entry): Event | undefined {
  // Neither shape starts with an ASCII byte.
  if (!(entry.bytes.charCodeAt(0) >= 0x80)) return undefined;
  let value: unknown;
  try {
    value = decode(payloadOf(entry), SHAPES);
  } catch {
    return undefined;
  }
  if (value instanceof Uint8Array) return { name: undefined, data: Buffer.from(value).toString() };
  const [name, data] = Array.isArray(value) ? value.map(scalarText) : [];
  return name === undefined || data === undefined ? undefined : { name, data };
}

/** As Ruby's `to_s` gives it. */
function scalarText(value: unknown): string | undefined {
  if (value instanceof Uint8Array) return Buffer.from(value).toString();
  if (value === null) return '';
  return typeof value === 'object' ? undefined : String(value);
}
