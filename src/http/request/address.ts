import type { Context } from 'koa';
import { quote, Refusal } from '../../base/refusal.js';
import { MAX_ODD_ADDRESS_BYTES } from '../limits.js';

/** Koa gives any other address to Node's old URL parser, which is slow and may throw. */
const PLAIN_ADDRESS = /^\/[^#\s]*$/;
/** Room for the longest host. Checking a longer one takes time by the square of its length. */
const CHECKED_CHARS = 300;

/** Throws unless the request's path and query can be read, and quickly. */
export function checkAddress(ctx: Context): void {
  const { url } = ctx;
  if (url.length > MAX_ODD_ADDRESS_BYTES && !PLAIN_ADDRESS.test(url)) {
    throw new Refusal(
      400,
      `an address of over ${MAX_ODD_ADDRESS_BYTES} bytes must start with its path, be percent-encoded, and have no "#"`,
    );
  }
  if (!url.startsWith('/') && !isUrl(ctx))
    throw new Refusal(400, `the address ${quote(url.split('?')[0] as string)} is not a URL`);
}

function isUrl(ctx: Context): boolean {
  try {
    return URL.canParse(ctx.url.slice(0, CHECKED_CHARS), 'http://localhost') && ctx.path !== null;
  } catch {
    return false;
  }
}
