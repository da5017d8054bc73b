import type { Padding } from '../../../config/schema/dialects/push-stream.js';
import type { Stamped } from '../../channels/directory.js';
import { type Bytes, bytesOf, type Encoding } from '../../sse/encoding.js';
import { comeBackLater } from '../../sse/frames.js';
import { inTextFrames } from '../../sse/websocket.js';
import type { Location } from './location.js';
import { compile, type Fields, fieldsOf, notice, wellFormed } from './template.js';

/**
 * The page that pushstream.js loads in its hidden frame. Both must cut their host to the same domain. The client
 * writes its first stream's id, 0, as `streamid=`, and then cannot find it in the frame's address.
 */
export const IFRAME_PAGE = {
  contentType: 'text/html; charset=utf-8',
  headerTemplate: `<!doctype html><html><head><meta charset="utf-8"><script>
var host = location.hostname, labels = host.split('.');
var least = /(\\.\\w{3,}|\\w{4,}\\.\\w\\w)$/.test(host) ? 2 : 3;
if (!/^[\\d.]+$/.test(host) && labels.length > least) labels.shift();
try { document.domain = labels.join('.'); } catch (error) {}
try { history.replaceState(null, '', location.href.replace(/streamid=(?!\\d)/, '$&0')); } catch (error) {}
parent.PushStream.register(this);
</script></head><body>`,
  messageTemplate: "<script>p(~id~,'~channel~','~text~','~event-id~','~time~','~tag~');</script>",
  footerTemplate: '</body></html>',
  escapeQuoted: true,
};

/** Header, messages and footer with nothing between them. */
export function streamEncoding(location: Location, padding?: Padding): Encoding {
  const { fill } = compile(location.messageTemplate, location.escapeQuoted);
  const pad = (bytes: Bytes, least = 0): Bytes =>
    bytes + '\r\n'.repeat(Math.max(0, Math.ceil((least - bytes.length) / 2)));
  const frame = (fields: Fields): Bytes => pad(fill(fields), padding?.messageBytes);
  return {
    ...framesOf(location, frame),
    opening: pad(bytesOf(location.headerTemplate), padding?.headerBytes),
    ping: location.pingMessageInterval > 0 ? frame(notice(-1, location.pingMessageText)) : '',
    closing: () => bytesOf(location.footerTemplate),
  };
}

export function webSocketEncoding(location: Location): Encoding {
  const { fill } = compile(location.messageTemplate, location.escapeQuoted);
  return inTextFrames({
    ...streamEncoding(location),
    ...framesOf(location, (fields) => wellFormed(fill(fields))),
  });
}

export function eventSourceEncoding(location: Location, retry: number, padding?: Padding): Encoding {
  const { fill, breaksLines } = compile(location.messageTemplate, location.escapeQuoted);
  const pad = (bytes: Bytes, least = 0): Bytes =>
    bytes.length < least ? `${bytes}${':'.repeat(Math.max(1, least - bytes.length - 1))}\n` : bytes;
  const frame = (fields: Fields): Bytes => {
    const { eventId, eventType, text } = fields;
    const texts = breaksLines ? linesOf(text) : [text];
    const data = texts.flatMap((line) => linesOf(wellFormed(fill({ ...fields, text: line }))));
    const names = (eventId && `id: ${eventId}\n`) + (eventType && `event: ${eventType}\n`);
    return pad(`${bytesOf(names)}${data.map((line) => `data: ${line}\n`).join('')}\n`, padding?.messageBytes);
  };
  const comments = (text: string): Bytes =>
    linesOf(bytesOf(text))
      .map((line) => `: ${line}\n`)
      .join('');
  const footer = location.footerTemplate && comments(location.footerTemplate);
  return {
    ...framesOf(location, frame),
    opening: pad(comments(location.headerTemplate), padding?.headerBytes),
    ping: ': -1\n',
    closing: (reason) => footer + (reason === 'shutdown' ? comeBackLater(retry) : ''),
  };
}

/** The protocol has no word for a gap, and its cursors travel in the messages. */
function framesOf(
  { channelDeletedMessageText }: Location,
  frame: (fields: Fields) => Bytes,
): Pick<Encoding, 'message' | 'deleted' | 'gap' | 'cursor'> {
  return {
    message: (entry) => frame(fieldsOf(entry as Stamped)),
    deleted: (channel, text = channelDeletedMessageText) => frame(notice(-2, text, channel)),
    gap: () => '',
    cursor: () => '',
  };
}

/** The lines that are not empty, or one that is. */
function linesOf(bytes: Bytes): Bytes[] {
  return bytes.match(/[^\r\n]+/g) ?? [''];
}
