import type { IncomingMessage } from 'node:http';

/** The spaces, the version and the line breaks of a request line, and the empty line that ends a head. */
const FRAMING_BYTES = ' '.length + ' HTTP/1.1\r\n\r\n'.length;

/** The size of a request's head, as HTTP/1.1 writes it. */
export function headBytes({ method = '', url = '', rawHeaders = [] }: IncomingMessage): number {
  return method.length + url.length + FRAMING_BYTES + fieldBytes(rawHeaders);
}

/** The same for headers or trailers alone. */
export function fieldBytes(namesAndValues: readonly string[]): number {
  let bytes = 0;
  for (const text of namesAndValues) bytes += text.length + 2;
  return bytes;
}
