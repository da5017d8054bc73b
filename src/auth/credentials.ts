import { isUtf8 } from 'node:buffer';
import type { Context } from 'koa';

const NOT_ASCII = /[^\0-\x7f]/;
const ESCAPED = /[%+]/;

export function bearerTokenOf(authorization: string | undefined): string | undefined {
  if (!authorization) return undefined;
  const text = NOT_ASCII.test(authorization) ? decoded(authorization) : authorization;
  const scheme = /^\s*bearer\s/i.exec(text)?.[0];
  return (scheme && text.slice(scheme.length).trim()) || undefined;
}

/** Node reads a header as Latin-1, but a secret that is not ASCII is mostly sent as UTF-8. */
function decoded(header: string): string {
  const bytes = Buffer.from(header, 'latin1');
  return isUtf8(bytes) ? bytes.toString() : header;
}

/** Reads a parameter as `URLSearchParams` does. That is too slow for every publish, and for a query of many bad escapes. */
function parameterReader(name: string): (query: string) => string | undefined {
  const pair = new RegExp(`(?:^\\??|&)${Array.from(name, plainOrEscaped).join('')}(?:=([^&]*)|&|$)`);
  return (query) => {
    const value = pair.exec(query)?.[1];
    return (value && ESCAPED.test(value) ? new URLSearchParams(`=${value}`).get('') : value) || undefined;
  };
}

function plainOrEscaped(letter: string): string {
  const digits = letter.charCodeAt(0).toString(16);
  return `(?:${letter}|%${digits}|%${digits.toUpperCase()})`;
}

export const keyIn = parameterReader('key');
export const accessTokenIn = parameterReader('access_token');

export function queryTokenOf(ctx: Context): string | undefined {
  return accessTokenIn(ctx.querystring)?.trim();
}

/** A subscriber's token. What the page sent on purpose wins over what the browser added. */
export function tokenOf(ctx: Context, cookie: string): string | undefined {
  return (
    bearerTokenOf(ctx.headers.authorization) ||
    queryTokenOf(ctx) ||
    ctx.cookies.get(cookie, { signed: false }) ||
    undefined
  );
}
