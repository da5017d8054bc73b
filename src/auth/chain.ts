import { fieldBytes } from '../base/head-size.js';
import { Refusal } from '../base/refusal.js';
import { waitingBytes } from '../base/waiting/waiting-bytes.js';
import type { AccessRequest, Authorizer, Grant } from './authorizer.js';

/** What a name in a list takes, beside its text. */
const NAME_BYTES = 32;

/** A grant that may say only who the client is and until when, and leave the channels to a later authorizer. */
export interface TokenGrant extends Grant {
  defersChannels?: boolean;
}

/** The authorizers that decide a publish by its token and channels, and never read its `ctx`. */
export const publishesByToken = new WeakSet<Authorizer>();

/** What stays in memory until the authorizers have answered. A token, and a publish's channels, may come from the body. */
export function askingBytes({ action, ctx, token = '', channels }: AccessRequest): number {
  const names = action === 'publish' ? fieldBytes(channels) + NAME_BYTES * channels.length : 0;
  return waitingBytes(ctx.req) + token.length + names;
}

/** Asks each authorizer in turn until one gives a grant. Gives a promise only if one of them does. */
export function firstGrant(
  authorizers: readonly Authorizer[],
  request: AccessRequest,
): ReturnType<Authorizer> {
  for (const [index, authorize] of authorizers.entries()) {
    const answer = authorize(request);
    if (!answer) continue;
    if (!('then' in Object(answer))) return answer;
    return Promise.resolve(answer).then(
      (grant) => grant || firstGrant(authorizers.slice(index + 1), request),
    );
  }
  return undefined;
}

/** A JWT that is not ours may be the application's own, so a 401 counts only if no later authorizer knows the client. */
export async function firstToRecognize(
  authorizers: readonly Authorizer[],
  request: AccessRequest,
): Promise<Grant | undefined> {
  let unknown: Refusal | undefined;
  let deferred: Grant | undefined;
  for (const authorize of authorizers) {
    try {
      const grant: TokenGrant | undefined = await authorize(request);
      if (grant?.defersChannels) deferred = grant;
      else if (grant) return deferred ? withinToken(grant, deferred) : grant;
    } catch (error) {
      if (!(error instanceof Refusal && error.status === 401)) throw error;
      unknown ??= error;
    }
  }
  if (unknown) throw unknown;
  return deferred;
}

function withinToken(grant: Grant, token: Grant): Grant {
  const never = Number.POSITIVE_INFINITY;
  return {
    ...grant,
    user: grant.user ?? token.user,
    expiresAt: Math.min(grant.expiresAt ?? never, token.expiresAt ?? never),
  };
}
