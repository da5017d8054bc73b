import { crc32 } from 'node:zlib';
import type { ConsumeMessage } from 'amqplib';
import type { Message } from '../../broker.js';
import { refusal } from '../errors.js';
import { MARKER_TYPE, messageOf } from '../headers.js';

/**
 * What a node writes to the stream for itself and for other nodes. docs/rabbitmq.md fixes the format.
 * - `mark` only takes a place.
 * - `probe` passes through the exchange, and so proves the binding.
 * - `loss` says that messages are missing before the next message or probe.
 */
export interface Marker {
  kind: string;
  id: string;
  cause?: string | undefined;
}

export interface Entry {
  offset: number;
  /** Part of every cursor, so a change to how it is computed would void them all. */
  proof: number;
  message: Message;
  marker: Marker | undefined;
}

export function entryOf(delivery: ConsumeMessage): Entry {
  const offset: unknown = delivery.properties.headers?.['x-stream-offset'];
  if (typeof offset !== 'number') throw notAStream();
  const message = messageOf(delivery);
  const { channel, event, payload } = message;
  const proof = crc32(payload, crc32(event === undefined ? channel : `${channel}\n${event}`));
  const marker = delivery.properties.type === MARKER_TYPE ? markerIn(payload) : undefined;
  return { offset, proof, message, marker };
}

export function notAStream(cause?: unknown): Error {
  return refusal('--amqp-stream names a queue that is not a stream: choose another name', cause);
}

/** One that cannot be read, as a later version's might be, is a mark. */
function markerIn(payload: Buffer): Marker {
  try {
    const { kind, id, cause } = JSON.parse(payload.toString());
    return { kind: String(kind), id: String(id), cause: typeof cause === 'string' ? cause : undefined };
  } catch {
    return { kind: 'mark', id: '' };
  }
}
