import type { Log } from '../../brokers/broker.js';
import { Refusal } from '../refusal.js';
import type { AuthUrlOptions } from './auth-url.js';
import type { Authorizer } from './authorizer.js';
import type { JwtOptions } from './jwt/verifier.js';

/** The authorizers that the options turn on, as one; nothing if there is none. Each is loaded only if used. */
export async function builtInAuthorizer(
  options: JwtOptions & AuthUrlOptions,
  log: Log,
  onClose: (task: () => unknown) => void,
): Promise<Authorizer | undefined> {
  const authorizers: Authorizer[] = [];
  if (options.jwtSecret || options.jwtPublicKey || options.jwtJwksUrl) {
    const { authorize, close } = (await import('./jwt/authorizer.js')).jwtAuthorizer(options, log);
    authorizers.push(authorize);
    onClose(close);
  }
  if (options.authUrl) authorizers.push((await import('./auth-url.js')).authUrlAuthorizer(options));
  return authorizers.length > 1 ? firstToKnow(authorizers) : authorizers[0];
}

/** A JWT that is not ours may be the application's own, so a 401 stands only if no later one knows the client. */
function firstToKnow(authorizers: Authorizer[]): Authorizer {
  return async (request) => {
    let unknown: Refusal | undefined;
    for (const authorize of authorizers) {
      try {
        const grant = await authorize(request);
        if (grant) return grant;
      } catch (error) {
        if (!(error instanceof Refusal && error.status === 401)) throw error;
        unknown ??= error;
      }
    }
    if (unknown) throw unknown;
    return undefined;
  };
}
