import type { Context } from 'koa';
import { bearerTokenOf } from './credentials.js';
import { isNamedOrigin } from './origins.js';

/** The start of an address, up to its path. Parsing a host takes time by the square of its length. */
const ORIGIN = /^[^/?#]{1,64}\/\/[^/?#]{1,300}(?=[/?#]|$)/;

/** For an answer that any page can read, such as JSONP: forgets what a browser sends unasked. */
export function dropAmbientCredentials({ req: { headers } }: Context): void {
  delete headers.cookie;
  if (!bearerTokenOf(headers.authorization)) delete headers.authorization;
}

/** The same, unless `page`, an origin or an address, is of this origin or one that is named in `origins`. */
export function dropForeignCredentials(ctx: Context, page: string, origins: readonly string[]): void {
  const url = URL.parse(ORIGIN.exec(page)?.[0] ?? '');
  const isOwn = url?.host === ctx.host.toLowerCase() && (url.protocol === 'https:' || !ctx.secure);
  if (!url || !(isOwn || isNamedOrigin(url.origin, origins))) dropAmbientCredentials(ctx);
}
