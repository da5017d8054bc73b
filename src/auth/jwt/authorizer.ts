import { decodeProtectedHeader, type JWSHeaderParameters } from 'jose';
import type { Log } from '../../../brokers/broker.js';
import type { Authorizer } from '../authorizer.js';
import { topicsIn, userIn } from '../claims.js';
import { badToken, type JwtOptions, Verifier } from './verifier.js';

/** The year 5138. A larger `exp` was written in milliseconds, and would never come. */
const MAX_EXPIRY_SECONDS = 1e11;

/** Grants what a signed token claims. A token that is no JWT is left to the next authorizer. */
export function jwtAuthorizer(options: JwtOptions, log: Log): { authorize: Authorizer; close(): void } {
  const verifier = new Verifier(options, log);
  return {
    async authorize({ token }) {
      const header = token && headerOf(token);
      if (!header) return undefined;
      const claims = await verifier.verify(token, header);
      const { exp = 0 } = claims;
      if (exp > MAX_EXPIRY_SECONDS) throw badToken('"exp" must be in seconds, not milliseconds');
      if (exp * 1000 <= Date.now()) throw badToken('it has expired; get a fresh one');
      return {
        user: userIn(claims, 'sub', badToken),
        channels: topicsIn(claims, 'channels', badToken),
        publish: topicsIn(claims, 'publish', badToken),
        expiresAt: exp * 1000,
      };
    },
    close: () => verifier.close(),
  };
}

function headerOf(token: string): JWSHeaderParameters | undefined {
  try {
    return decodeProtectedHeader(token);
  } catch {
    return undefined;
  }
}
