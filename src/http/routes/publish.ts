import type Router from '@koa/router';
import type { Message } from '../../../brokers/broker.js';
import { MAX_CHANNEL_BYTES, ownCopy } from '../../../brokers/topic.js';
import type { Caller } from '../../auth/operator-access.js';
import { Refusal } from '../../base/refusal.js';
import { holdDuring } from '../../base/waiting/waiting-requests.js';
import { checkChannel } from '../../hub/input/publisher.js';
import { MAX_ITEMS } from '../limits.js';
import { type BodySource, readBody, readFieldsBody } from '../request/body.js';
import { commonBodies, operatorBodies, ParsePacer } from '../request/body-pool.js';
import { charsetOf, mediaTypeOf, toUtf8, withoutBom } from '../request/charset.js';
import { inConnectionOrder } from '../request/connection-order.js';
import { type Fields, firstTextOf, recordsOf, textOf, valuesOf } from '../request/fields.js';
import { idempotencyKeyOf, itemKeys } from '../request/idempotency-key.js';
import { decodePath, queryOf } from '../request/query.js';
import { atOnce } from '../request/steps.js';
import type { ServerParts } from '../server-parts.js';

export type PublishParts = Pick<ServerParts, 'options' | 'operator' | 'access' | 'publisher'>;

/** A Koa context will do. */
type PublishRequest = Caller & BodySource;

const PREFIX = '/publish/';
const FIELD_NAMES = new Set(['channel', 'message', 'event', 'key']);

/** JSON may spell one byte with six, and the other fields need room too. */
const ESCAPED_GROWTH = 6;
const OTHER_FIELDS_BYTES = 64 * 1024;

/** What one request may come to, in messages of the largest size, once each is copied to its channels. */
const MAX_REQUEST_WEIGHT = 64;

/** About what a record or a value takes in memory, beside its text. */
const RECORD_BYTES = 512;

export function publishRoutes(router: Router, parts: PublishParts): void {
  router.post(['/publish', '/publish/*channel'], async (ctx) => {
    await servePublish(ctx, ctx.path, parts);
    ctx.body = { status: 'ok' };
  });
}

/** All of `POST /publish` and `POST /publish/<channel>` but the answer. Resolves once the broker has the messages. */
export async function servePublish(
  request: PublishRequest,
  path: string,
  parts: PublishParts,
): Promise<void> {
  const hasChannel = path.length > PREFIX.length;
  const reading = hasChannel
    ? readPayload(request, path.slice(PREFIX.length), parts)
    : readFields(request, parts);
  await parts.publisher.publish(await inConnectionOrder(request.req.socket, reading));
}

async function readPayload(
  request: PublishRequest,
  escapedName: string,
  { options, operator, access, publisher }: PublishParts,
): Promise<Message[]> {
  const { req } = request;
  const channel = options.cycloneSse ? ownCopy(decodePath(escapedName).trim()) : decodePath(escapedName);
  const isOperator = operator.allows(request);
  const asking = isOperator ? undefined : access.publish(request, [channel]);
  if (asking) await asking;
  const pool = isOperator ? operatorBodies : commonBodies;
  const body = await readBody(request, publisher.maxMessageBytes, undefined, pool);
  const text = atOnce(toUtf8(body, charsetOf(req)));
  // A page's JSON.parse fails on the mark that some editors put first.
  const unmarked = withoutBom(text);
  const payload = unmarked !== text && mediaTypeOf(req).endsWith('json') ? unmarked : text;
  const event = request.querystring === '' ? undefined : eventName(queryOf(request).get('event'));
  return [{ channel, payload, event, idempotencyKey: idempotencyKeyOf(req) }];
}

async function readFields(
  request: PublishRequest,
  { options, operator, access, publisher }: PublishParts,
): Promise<Message[]> {
  const isOperator = operator.allows(request);
  // Nothing in the body could let this caller in.
  if (!isOperator && !operator.hasSecret && !access.hasAuthorizer) throw operator.refusalOf(request);
  const { maxMessageBytes } = publisher;
  const pool = isOperator ? operatorBodies : commonBodies;
  const body = await readFieldsBody(
    request,
    ESCAPED_GROWTH * maxMessageBytes + OTHER_FIELDS_BYTES,
    undefined,
    pool,
  );
  const pacer = new ParsePacer(pool, body.length + request.querystring.length);
  const records = await recordsOf(request, body, { names: FIELD_NAMES, verbatim: 'message', pacer });
  const key = isOperator ? undefined : firstTextOf(records, 'key');
  if (!isOperator && !access.hasAuthorizer) operator.require(request, key);

  const channelLists: string[][] = [];
  let count = 0;
  for (const record of records) {
    const channels = channelsOf(record, options.cycloneSse);
    channelLists.push(channels);
    count += channels.length;
    if (count > MAX_ITEMS) throw tooMuch(`${MAX_ITEMS} messages`);
    if (pacer.isDue) await pacer.pause();
  }
  const asking = isOperator ? undefined : access.publish(request, distinct(channelLists.flat()), key);
  if (asking) {
    // The body is kept both as it came and parsed.
    const texts = 2 * body.length + (key?.length ?? 0);
    await holdDuring(pool, texts + (records.length + count) * RECORD_BYTES, asking);
  }

  const requestKey = idempotencyKeyOf(request.req);
  const keys = requestKey === undefined ? undefined : itemKeys(requestKey, records.length);
  const messages: Message[] = [];
  const mostBytes = MAX_REQUEST_WEIGHT * Math.max(maxMessageBytes, 2 ** 20);
  let bytes = 0;
  for (const [index, channels] of channelLists.entries()) {
    const where = records.length > 1 ? `item ${index + 1} of the batch` : 'the request';
    if (channels.length === 0)
      throw new Refusal(400, `${where} has no "channel": give a name, or a list of names`);
    const { payload, event } = contentOf(records[index] as Fields, where);
    for (const channel of channels) messages.push({ channel, payload, event, idempotencyKey: keys?.[index] });
    bytes += channels.length * payload.length;
    if (bytes > mostBytes) throw tooMuch(`${mostBytes} bytes`);
    if (pacer.isDue) await pacer.pause();
  }
  return messages;
}

function channelsOf(record: Fields, asCycloneSse: boolean): string[] {
  if (!asCycloneSse) return distinct(valuesOf(record, 'channel').map((name) => unlessTooLong(textOf(name))));
  // cyclone-sse trimmed names, and took those of the query together with those of the body.
  const names = [record.query, record.own].flatMap((values) => values.get('channel') ?? []);
  return distinct(names.map((name) => ownCopy(unlessTooLong(textOf(name).trim()))));
}

/** V8 hashes a very long text by its length alone, so a set of such names would compare each with all. */
function unlessTooLong(name: string): string {
  if (name.length > MAX_CHANNEL_BYTES) checkChannel(name);
  return name;
}

function contentOf(record: Fields, where: string): Pick<Message, 'payload' | 'event'> {
  const [payloads, events] = [valuesOf(record, 'message'), valuesOf(record, 'event')];
  const payload = payloads[0];
  if (!payload) {
    throw new Refusal(400, `${where} has no "message": add one, or POST the payload to /publish/<channel>`);
  }
  if (payloads.length > 1 || events.length > 1) {
    throw new Refusal(400, `${where} has more than one "message" or "event": send a JSON array for a batch`);
  }
  return { payload, event: eventName(events[0] && textOf(events[0])) };
}

function eventName(given: string | null | undefined): string | undefined {
  const name = given?.trim();
  return name ? ownCopy(name) : undefined;
}

function distinct(names: string[]): string[] {
  return names.length > 1 ? [...new Set(names)] : names;
}

function tooMuch(limit: string): Refusal {
  return new Refusal(413, `the request makes more than ${limit}; send it in parts`);
}
