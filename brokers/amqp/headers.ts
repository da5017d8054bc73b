import type { ConsumeMessage } from 'amqplib';
import type { Message } from '../broker.js';

/** The `type` property of what the stream broker publishes for its own ends. */
export const MARKER_TYPE = 'fanwire.marker';

const EVENT = 'sse-event';
/** One header a fact, because a stream drops headers that are tables. */
const META_PREFIX = 'sse-meta-';

export function headersOf({ event, meta }: Message): Record<string, string> {
  const headers: Record<string, string> = {};
  if (event !== undefined) headers[EVENT] = event;
  for (const [name, value] of Object.entries(meta ?? {})) headers[META_PREFIX + name] = value;
  return headers;
}

export function messageOf({ fields, properties: { headers }, content }: ConsumeMessage): Message {
  let event: string | undefined;
  let facts: [string, string][] | undefined;
  for (const name in headers) {
    if (name === EVENT) {
      event = textIn(headers[name]);
    } else if (name.startsWith(META_PREFIX)) {
      const value = textIn(headers[name]);
      facts ??= [];
      if (value !== undefined) facts.push([name.slice(META_PREFIX.length), value]);
    }
  }
  return { channel: fields.routingKey, payload: content, event, meta: facts && Object.fromEntries(facts) };
}

/** Some clients send strings as byte arrays. */
function textIn(value: unknown): string | undefined {
  return typeof value !== 'object' || Buffer.isBuffer(value) ? String(value) : undefined;
}
