import { type Entry, textOf } from '../../hub/entry.js';
import { eventProblem } from '../../hub/input/event-name.js';
import { type Bytes, bytesOf, type Encoding } from './encoding.js';

export const FORMATS = ['raw', 'channel', 'json'] as const;
export type Format = (typeof FORMATS)[number];

const NOT_ONE_ASCII_LINE = /[\r\n\x80-\xff]/;

/** Text is split into at most this many lines, and one more for each 64 bytes. */
const FEW_LINES = 64;

const [LF, CR, SPACE] = [0x0a, 0x0d, 0x20];
const [D, A, T, COLON] = [0x64, 0x61, 0x74, 0x3a];

/** Writes an event from its data lines. The name and the id must hold no line break. */
type Layout = (lines: Bytes, event: string | undefined, id: string | undefined) => Bytes;

/** Some clients keep an id as soon as they have its line, and would skip a message that is cut after that. */
const idLast: Layout = (lines, event, id) => `${eventLine(event)}${lines}${idLine(id)}\n`;

/** As the pages of cyclone-sse and of the other servers read it. */
const idFirst: Layout = (lines, event, id) => `${idLine(id)}${eventLine(event)}${lines}\n`;

const MESSAGES: Record<Format, (layout: Layout, entry: Entry, id: string | undefined) => Bytes> = {
  raw: (layout, entry, id) => layout(payloadLines(entry), entry.event, id),
  channel: (layout, entry, id) =>
    layout(payloadLines(entry), eventProblem(entry.channel) ? undefined : entry.channel, id),
  json: (layout, entry, id) => {
    const { channel, event = 'message' } = entry;
    return layout(dataLines(JSON.stringify({ channel, event, data: textOf(entry) })), undefined, id);
  },
};

/** Fanwire's own Server-Sent Events. */
export function sseEncoding(format: Format, retry: number, isPoll = false): Encoding {
  const message = MESSAGES[format];
  const layout = isPoll ? idFirst : idLast;
  return {
    // On a stream, `opening` and `ping` have no blank line, which some clients take for an empty message.
    opening: isPoll ? '' : `retry: ${retry}\n`,
    ping: isPoll ? ': ping\n\n' : ': ping\n',
    message: (entry, withId) => message(layout, entry, withId ? entry.cursor : undefined),
    // cyclone-sse's polling pages would hand any data to the application as a message.
    gap: (channels, cursor) =>
      layout(dataLines(isPoll ? '' : JSON.stringify({ channels })), 'missedevents', cursor),
    cursor: (cursor) => layout('data:\n', 'lastEventId', cursor),
    closing: (reason, longestWaitMs) => (reason === 'shutdown' ? comeBackLater(retry, longestWaitMs) : ''),
  };
}

/** One event of Fanwire's own stream. The data may be any text; the name and the id must hold no line break. */
export function streamFrame(data: string, event?: string, id?: string): Bytes {
  return idLast(dataLines(data), event, id);
}

/** The same with the id first, for another server's format. */
export function eventFrame(data: string, event?: string, id?: string): Bytes {
  return idFirst(dataLines(data), event, id);
}

/** A long and random wait, so that those turned away together do not return together. */
export function comeBackLater(retry: number, longestMs = Number.POSITIVE_INFINITY): Bytes {
  const unit = Math.max(Math.min(retry, longestMs / 6), 50);
  return `retry: ${Math.round(unit * (2 + Math.random() * 4))}\n\n`;
}

function idLine(id: string | undefined): Bytes {
  return id === undefined ? '' : `id: ${id}\n`;
}

function eventLine(event: string | undefined): Bytes {
  return event === undefined ? '' : `event: ${bytesOf(event)}\n`;
}

function payloadLines(entry: Entry): Bytes {
  const { bytes } = entry;
  const isPlain = bytes !== '' && !NOT_ONE_ASCII_LINE.test(bytes);
  return isPlain ? `data: ${bytes}\n` : dataLines(textOf(entry));
}

/** A client strips one space after the colon. An empty line gets none: it stops cyclone-sse's polling pages. */
function dataLines(text: string): Bytes {
  const bytes = bytesOf(text);
  const mostLines = FEW_LINES + (bytes.length >> 6);
  const lines = bytes.split(/\r\n?|\n/, mostLines + 1);
  if (lines.length > mostLines) return shortDataLines(bytes);
  return `${lines.map((line) => (line === '' ? 'data:' : `data: ${line}`)).join('\n')}\n`;
}

/** The same in one pass over the bytes. That is slower for long lines, but makes no string for each of a million. */
function shortDataLines(bytes: Bytes): Bytes {
  const out = Buffer.allocUnsafe('data:\n'.length * (bytes.length + 1) + 1);
  let end = 0;
  let isLineStart = true;
  for (let index = 0; index <= bytes.length; index++) {
    const byte = index < bytes.length ? bytes.charCodeAt(index) : LF;
    const isBreak = byte === LF || byte === CR;
    if (isLineStart) {
      // A loop or a copy here would double the time.
      out[end++] = D;
      out[end++] = A;
      out[end++] = T;
      out[end++] = A;
      out[end++] = COLON;
      if (!isBreak) out[end++] = SPACE;
    }
    out[end++] = isBreak ? LF : byte;
    if (byte === CR && bytes.charCodeAt(index + 1) === LF) index++;
    isLineStart = isBreak;
  }
  return out.toString('latin1', 0, end);
}
