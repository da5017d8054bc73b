// What a client may make the HTTP side hold, and for how long. A total is for one process.
import { readFileSync } from 'node:fs';
import { Refusal } from '../base/refusal.js';

const KiB = 1024;
const MiB = 1024 * KiB;

export const HANDSHAKE_TIMEOUT_MS = 10_000;
export const HEAD_TIMEOUT_MS = 10_000;
export const BODY_TIMEOUT_MS = 30_000;
/** Above the minute after which proxies drop an idle link, so that they close it and no request is lost. */
export const IDLE_TIMEOUT_MS = 75_000;

/** One request's headers, without its address. */
export const MAX_HEADER_BYTES = 64 * KiB;
export const MAX_HEADERS = 256;
/** An address that names a host, or holds a fragment or unescaped white space. */
export const MAX_ODD_ADDRESS_BYTES = 64 * KiB;
/** The most messages in a batch, and the most fields in a form. */
export const MAX_ITEMS = 10_000;
/** The values that are read from one body: room for every field of every item of the largest batch. */
export const MAX_VALUES = 5 * MAX_ITEMS;
/** A form's name, or a value that is not a payload. It is above the largest token. */
export const MAX_TEXT_BYTES = 2 * MiB;
export const MAX_JSON_DEPTH = 10_000;
/** What one field of the query may come to, once every item of a batch has taken it. */
export const MAX_INHERITED_BYTES = 32 * MiB;
export const MAX_STREAMS_PER_SESSION = 1000;

/** HTTP/1 connections that are new, between requests, or in the middle of a head. */
export const MAX_IDLE_CONNECTIONS = 10_000;
/** So much of an unfinished head counts as part of its connection, and not towards the total below. */
export const SMALL_HEAD_BYTES = 4 * KiB;
export const MAX_TOTAL_HEAD_BYTES = 32 * MiB;
/** Requests that wait behind another on their connection, each counted as its head and `REQUEST_BYTES`. */
export const MAX_TOTAL_PIPELINED_BYTES = 32 * MiB;
/** A connection with more than this is not read from until some are answered. */
export const MAX_PIPELINED_BYTES = 512 * KiB;
export const REQUEST_BYTES = 4 * KiB;
/** Bodies that are being read or parsed. Those whose head shows an operator have the second total to themselves. */
export const MAX_TOTAL_BODY_BYTES = 64 * MiB;
export const MAX_TOTAL_OPERATOR_BODY_BYTES = 128 * MiB;
/** In each of those two totals. */
export const MAX_UNFINISHED_BODIES = 2048;
/** So much of heads, trailers and unread bodies counts as part of a connection or HTTP/2 stream. The total has the rest. */
export const USUAL_KEPT_BYTES = 32 * KiB;
export const MAX_TLS_HANDSHAKES = 2000;
/** HTTP/2 sessions that wait for no answer and carry no subscriber. */
export const MAX_IDLE_SESSIONS = 1000;
/** HTTP/2 requests that wait their turn in a crowd, each counted as its head and `REQUEST_BYTES`. */
export const MAX_TOTAL_WAITING_SUBSCRIBER_BYTES = 32 * MiB;
export const MAX_TOTAL_WAITING_PUBLISHER_BYTES = 64 * MiB;
/** HTTP/2 streams whose answer the client has not taken, each counted as its head, its answer and `REQUEST_BYTES`. */
export const MAX_TOTAL_UNREAD_ANSWER_BYTES = 64 * MiB;
/** Statistics and lists that the client has not taken, each counted as what it is owed and `REPORT_BYTES`. */
export const MAX_TOTAL_REPORT_BYTES = 64 * MiB;
export const REPORT_BYTES = 32 * KiB;
/** A whole answer of up to this size counts as part of its connection. */
export const SMALL_REPORT_BYTES = 8 * KiB;
/** The channels in the readings from which long lists are being written. */
export const MAX_TOTAL_KEPT_CHANNELS = 500_000;

/** Room for each channel, escaped in full, under `channels` and again under `fresh`. */
export function maxHeadBytes(maxChannels: number): number {
  return 32 * KiB + maxChannels * 2 * 780;
}

export function maxTotalKeptBytes(maxTotalBufferBytes: number): number {
  return Math.max(64 * MiB, maxTotalBufferBytes / 4);
}

export function maxQueryFields(maxChannels: number): number {
  return Math.max(MAX_ITEMS, 2 * maxChannels + 100);
}

export function tooMany(most: number, what: string): Refusal {
  return new Refusal(413, `the request has more than ${most} ${what}; send it in parts`);
}

const MAX_OPEN_FILES = readFileLimit();

/** Lowers a number of connections to a share of the files that the process may open, so that some are always left. */
export function withinFileLimit(connections: number, share: number): number {
  return Math.min(connections, Math.ceil(MAX_OPEN_FILES * share));
}

function readFileLimit(): number {
  try {
    return Number(
      /^Max open files\s+(\d+)/m.exec(readFileSync('/proc/self/limits', 'latin1'))?.[1] ?? Infinity,
    );
  } catch {
    // Only Linux has that file.
    return Infinity;
  }
}
