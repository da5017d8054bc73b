import { isUtf8 } from 'node:buffer';
import type { Context } from 'koa';

export function bearerOf(authorization: string | undefined): string | undefined {
  if (!authorization) return undefined;
  // Node reads a header as Latin-1, but a secret that is not ASCII is mostly sent as UTF-8.
  const bytes = Buffer.from(authorization, 'latin1');
  return /^\s*bearer\s+(\S.*)$/i.exec(isUtf8(bytes) ? bytes.toString() : authorization)?.[1]?.trim();
}

export function queryTokenOf(ctx: Context): string | undefined {
  return new URLSearchParams(ctx.querystring).get('access_token')?.trim();
}

/** A subscriber's token. What the page sent on purpose wins over what the browser added. */
export function tokenOf(ctx: Context): string | undefined {
  return (
    bearerOf(ctx.headers.authorization) ||
    queryTokenOf(ctx) ||
    ctx.cookies.get('fanwire_token', { signed: false }) ||
    undefined
  );
}
