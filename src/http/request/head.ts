import type { IncomingMessage } from 'node:http';
import { Refusal } from '../../base/refusal.js';
import { MAX_HEADER_BYTES, MAX_HEADERS } from '../limits.js';

export const UNKNOWN_EXPECTATION = new Refusal(417, 'only "Expect: 100-continue" is known');

/**
 * Refuses a head that would be costly to interpret. Only the address may be very long, to name many channels:
 * the parsers of headers such as `Accept-Encoding` are not made for that.
 */
export function headRefusal(req: IncomingMessage, bytes: number, maxFields: number): Refusal | undefined {
  const { url = '', rawHeaders } = req;
  // HTTP/2 sends the address as a header.
  const headerBytes = bytes - url.length * req.httpVersionMajor;
  if (headerBytes > MAX_HEADER_BYTES || rawHeaders.length > 2 * MAX_HEADERS) {
    return new Refusal(
      431,
      `the request has more than ${MAX_HEADERS} headers, or ${MAX_HEADER_BYTES} bytes of them`,
      'too_large',
    );
  }
  if (url.length > maxFields && url.split('&', maxFields + 1).length > maxFields) {
    return new Refusal(413, `the query has more than ${maxFields} fields; send it in parts`);
  }
  return undefined;
}
