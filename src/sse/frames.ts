import { type Entry, textOf } from '../hub/entry.js';
import { eventProblem } from '../hub/event-name.js';
import { type Bytes, bytesOf, type Encoding } from './encoding.js';

export const FORMATS = ['raw', 'channel', 'json'] as const;
export type Format = (typeof FORMATS)[number];

const NOT_ONE_ASCII_LINE = /[\r\n\x80-\xff]/;

const MESSAGES: Record<Format, (entry: Entry, id: string | undefined) => Bytes> = {
  raw: (entry, id) => fields(id, entry.event) + payloadLines(entry),
  channel: (entry, id) =>
    fields(id, eventProblem(entry.channel) ? undefined : entry.channel) + payloadLines(entry),
  json: (entry, id) => {
    const { channel, event = 'message' } = entry;
    return eventFrame(JSON.stringify({ channel, event, data: textOf(entry) }), undefined, id);
  },
};

/** Fanwire's own Server-Sent Events. */
export function sseEncoding(format: Format, retry: number, isPoll = false): Encoding {
  const message = MESSAGES[format];
  return {
    opening: isPoll ? '' : `retry: ${retry}\n\n`,
    message: (entry, withId) => message(entry, withId ? entry.cursor : undefined),
    // cyclone-sse's polling pages would hand any data to the application as a message.
    gap: (channels, cursor) => eventFrame(isPoll ? '' : JSON.stringify({ channels }), 'missedevents', cursor),
    cursor: (cursor) => eventFrame('', 'lastEventId', cursor),
    ping: ': ping\n\n',
    closing: (reason) => (reason === 'shutdown' ? comeBackLater(retry) : ''),
  };
}

/** One event. The data may be any text; the name and the id must hold no line break. */
export function eventFrame(data: string, event?: string, id?: string): Bytes {
  return fields(id, event) + dataLines(bytesOf(data));
}

/** A long and random wait, so that those turned away together do not return together. */
export function comeBackLater(retry: number): Bytes {
  return `retry: ${Math.round(Math.max(retry, 50) * (2 + Math.random() * 4))}\n\n`;
}

function fields(id: string | undefined, event: string | undefined): Bytes {
  return (id === undefined ? '' : `id: ${id}\n`) + (event === undefined ? '' : `event: ${bytesOf(event)}\n`);
}

function payloadLines(entry: Entry): Bytes {
  const { bytes } = entry;
  const isPlain = bytes !== '' && !NOT_ONE_ASCII_LINE.test(bytes);
  return isPlain ? `data: ${bytes}\n\n` : dataLines(bytesOf(textOf(entry)));
}

/** A client strips one space after the colon. An empty line gets none: it stops cyclone-sse's polling pages. */
function dataLines(data: Bytes): Bytes {
  const lines = data.split(/\r\n?|\n/).map((line) => (line === '' ? 'data:' : `data: ${line}`));
  return `${lines.join('\n')}\n\n`;
}
