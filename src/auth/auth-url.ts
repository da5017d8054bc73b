import type { OutgoingHttpHeaders } from 'node:http';
import type { Context } from 'koa';
import { isWildcard } from '../../brokers/topic.js';
import { Refusal } from '../refusal.js';
import type { Authorizer } from './authorizer.js';
import { topicsIn, userIn } from './claims.js';
import { queryTokenOf } from './credentials.js';
import { callEndpoint } from './endpoint.js';

export interface AuthUrlOptions {
  authUrl: string;
  authTimeout: number;
  authMaxInFlight: number;
  wildcards: boolean;
}

/** Asks the application about each subscription, with the client's own credentials. */
export function authUrlAuthorizer(options: AuthUrlOptions): Authorizer {
  let inFlight = 0;
  return async ({ action, channels, ctx }) => {
    if (action !== 'subscribe') return undefined;
    const headers = headersFor(ctx);
    if (inFlight >= options.authMaxInFlight) throw failure('is busy: --auth-max-in-flight is reached');
    inFlight++;
    const { status, body } = await callEndpoint(
      options.authUrl,
      options.authTimeout,
      headers,
      JSON.stringify({ channels }),
    )
      .catch((error: Error) => Promise.reject(failure(error.message)))
      .finally(() => inFlight--);
    if (status === 401) throw new Refusal(401, 'the application does not know this client; sign in first');
    if (status === 403) throw new Refusal(403, 'the application does not allow these channels');
    if (status !== 200) throw failure(`answered ${status}, where 200, 401 or 403 is expected`);

    const answer = parseAnswer(body);
    const wrong = (problem: string): Error => failure(`answered wrongly: ${problem}`);
    return {
      user: userIn(answer, 'user', wrong),
      // An application that only bars some names has not thought of `*`, so a bare yes gives no wildcard.
      channels:
        'channels' in answer
          ? topicsIn(answer, 'channels', wrong)
          : channels.filter((topic) => options.wildcards || !isWildcard(topic)),
    };
  };
}

function headersFor(ctx: Context): OutgoingHttpHeaders {
  // `EventSource` can set no header, so its token comes in the address.
  const token = ctx.headers.authorization ? undefined : queryTokenOf(ctx);
  if (token && /[^ -~]/.test(token)) throw new Refusal(401, 'the token must be printable ASCII');
  const authorization = token ? `Bearer ${token}` : ctx.headers.authorization;
  const { cookie } = ctx.headers;
  return {
    'Content-Type': 'application/json',
    Accept: 'application/json',
    ...(authorization && { Authorization: authorization }),
    ...(cookie && { Cookie: cookie }),
  };
}

/** A body such as "OK" says nothing. One that was meant to name channels must not pass for that. */
function parseAnswer(body: Buffer): object {
  // Dropping the zeroes and the mark lets UTF-16 show as JSON that cannot be read.
  const text = body.toString().trim();
  if (!/^[{[]|"channels"/.test(text.replace(/[\0\ufffd]/g, ''))) return {};
  try {
    const answer: object = JSON.parse(text);
    // PHP writes an empty object as [].
    if (typeof answer === 'object' && (!Array.isArray(answer) || answer.length === 0)) return answer;
  } catch {
    // The parser's message would quote the body, which may hold a secret.
  }
  throw failure('answered wrongly: the body must be a JSON object in UTF-8, or empty');
}

function failure(problem: string): Error {
  return new Error(`--auth-url ${problem}`);
}
