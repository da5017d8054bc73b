import type { Context } from 'koa';

export function bearerOf(authorization: string | undefined): string | undefined {
  return authorization ? /^\s*bearer\s+(\S.*)$/i.exec(authorization)?.[1]?.trim() : undefined;
}

/** A subscriber's token. What the page sent on purpose wins over what the browser added. */
export function tokenOf(ctx: Context): string | undefined {
  return (
    bearerOf(ctx.headers.authorization) ||
    new URLSearchParams(ctx.querystring).get('access_token')?.trim() ||
    ctx.cookies.get('fanwire_token', { signed: false }) ||
    undefined
  );
}
