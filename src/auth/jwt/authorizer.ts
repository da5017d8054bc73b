import { decodeProtectedHeader, type JWSHeaderParameters, type JWTPayload } from 'jose';
import type { Options } from '../../../config/schema.js';
import type { AccessRequest, Authorizer, Grant } from '../authorizer.js';
import type { AuthorizerParts } from '../authorizer-parts.js';
import { askingBytes, type TokenGrant } from '../chain.js';
import { claimAt, topicsFrom, userFrom } from '../claims.js';
import { badToken } from './bad-token.js';
import { KeySet } from './key-set.js';
import { TokenCache } from './token-cache.js';
import { CLOCK_SKEW_SECONDS, JwtVerifier } from './verifier.js';

/** The year 5138. A larger `exp` was written in milliseconds, and would never come. */
const MAX_EXPIRY_SECONDS = 1e11;
/** The header is parsed before anything is verified. This leaves room for a chain of certificates. */
const MAX_HEADER_CHARS = 32 * 1024;

/** Grants what a signed token claims. A token that is no JWT is left to the next authorizer. */
export function jwtAuthorizer({ options, log, keyFiles, onClose, onReload }: AuthorizerParts): Authorizer {
  const keySet = options.jwtJwksUrl ? new KeySet(options, log) : undefined;
  onClose(() => keySet?.close());
  const verifier = new JwtVerifier(options, keySet, log);
  const setKeys = (): void => verifier.setKeys(options.jwtSecret, keyFiles.jwtPublicKeys);
  setKeys();
  onReload(setKeys);
  const publishers = new TokenCache();

  const verify = async (token: string, request: AccessRequest): Promise<Grant | undefined> => {
    const header = headerOf(token);
    if (!header) return undefined;
    // Read first, so that a key which is withdrawn during the check does not live on in the cache.
    const { keysVersion } = verifier;
    const claims = await verifier.verify(token, header, askingBytes(request));
    const grant = grantOf(claims, options);
    const from = ((claims.nbf ?? 0) - CLOCK_SKEW_SECONDS) * 1000;
    if (request.action === 'publish')
      publishers.set(token, { grant, keysVersion, from, until: grant.expiresAt });
    return grant;
  };

  return (request) => {
    const { action, token } = request;
    if (!token) return undefined;
    // A subscriber sends its token once and a publisher with every message, so only a publisher's is cached.
    if (action === 'subscribe') return verify(token, request);
    return publishers.get(token, verifier.keysVersion) ?? verify(token, request);
  };
}

function grantOf(claims: JWTPayload, options: Options): TokenGrant & { expiresAt: number } {
  const { exp = 0 } = claims;
  if (exp > MAX_EXPIRY_SECONDS) throw badToken('"exp" must be in seconds, not milliseconds');
  if (exp * 1000 <= Date.now()) throw badToken('it has expired; get a fresh one');
  const name = options.jwtChannelsClaim;
  const claim = claimAt(claims, name);
  // OAuth writes a list, such as `scope`, as one string with spaces.
  const listed = typeof claim === 'string' && name !== 'channels' ? claim.split(' ').filter(Boolean) : claim;
  return {
    user: userFrom(claims.sub, 'sub', badToken),
    channels: topicsFrom(listed, name, badToken),
    publish: topicsFrom(claims.publish, 'publish', badToken),
    expiresAt: exp * 1000,
    defersChannels: claim === undefined && options.userChannels.length === 0,
  };
}

function headerOf(token: string): JWSHeaderParameters | undefined {
  if (token.indexOf('.') > MAX_HEADER_CHARS) {
    throw badToken(`its header is longer than ${MAX_HEADER_CHARS} characters`);
  }
  try {
    // No kind of token has more than five parts, and a million dots must not become a million strings.
    return decodeProtectedHeader(token.split('.', 6).join('.'));
  } catch {
    return undefined;
  }
}
