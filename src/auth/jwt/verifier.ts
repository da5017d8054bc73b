import { createPublicKey, type KeyObject, subtle } from 'node:crypto';
import { type CryptoKey, errors, type JWSHeaderParameters, type JWTPayload, jwtVerify } from 'jose';
import type { Log } from '../../../brokers/broker.js';
import type { Options } from '../../../config/schema.js';
import { quote, Refusal } from '../../base/refusal.js';
import { badToken } from './bad-token.js';
import { algorithmsOf } from './key-file.js';
import type { KeySet } from './key-set.js';

/** RFC 7518, 3.2. */
const MIN_SECRET_BYTES = 32;
/** How far the issuer's clock may be ahead, for `nbf`. */
export const CLOCK_SKEW_SECONDS = 60;
const KEY_SET_ALGORITHM = /^(?:[REP]S(?:256|384|512)|EdDSA|Ed25519)$/;

type Key = CryptoKey | KeyObject;

/** Checks signatures and the registered claims. A token's `alg` only picks among the keys that are for it. */
export class JwtVerifier {
  private readonly byAlgorithm = new Map<string, (Key | Promise<Key>)[]>();
  private ownVersion = 0;

  constructor(
    private readonly options: Options,
    private readonly keySet: KeySet | undefined,
    private readonly log: Log,
  ) {}

  /** Replaces the keys that are not from the key set. The public ones are in PEM. */
  setKeys(jwtSecret: string, publicKeys: readonly string[]): void {
    this.byAlgorithm.clear();
    this.ownVersion++;
    const secret = Buffer.from(jwtSecret);
    if (secret.length > 0 && secret.length < MIN_SECRET_BYTES) {
      this.log.warn(
        {},
        `--jwt-secret has under ${MIN_SECRET_BYTES} bytes, so it can be guessed from any token`,
      );
    }
    for (const bits of secret.length > 0 ? [256, 384, 512] : []) {
      // Imported once: given bytes, jose would do that for every token.
      const key = subtle.importKey('raw', secret, { name: 'HMAC', hash: `SHA-${bits}` }, false, ['verify']);
      this.add(`HS${bits}`, key);
    }
    for (const key of publicKeys.map((pem) => createPublicKey(pem))) {
      for (const algorithm of algorithmsOf(key)) this.add(algorithm, key);
    }
  }

  /** Changes whenever the keys do, after which a token must be verified again. */
  get keysVersion(): number {
    return this.ownVersion + (this.keySet?.version ?? 0);
  }

  /** Throws a 401 for a bad token, and any other error where it cannot tell. `bytes` is what the request keeps. */
  async verify(token: string, header: JWSHeaderParameters, bytes: number): Promise<JWTPayload> {
    const algorithm = typeof header.alg === 'string' ? header.alg : '';
    const own = this.byAlgorithm.get(algorithm);
    const keySet = KEY_SET_ALGORITHM.test(algorithm) ? this.keySet : undefined;
    if (!own && !keySet) throw badToken(`this server has no key for the algorithm ${quote(algorithm)}`);
    const { keysVersion } = this;
    const known = (await keySet?.matching(header)) ?? [];
    let claims = await this.verifyWithAny(token, [...(own ?? []), ...known]);
    if (!claims && keySet) {
      // Even a known `kid` may stand for a new key. In an outage, though, the key that is known under it decides.
      const isKeyKnown = known.length > 0 && header.kid !== undefined;
      await keySet.refreshFor(bytes).catch((error) => {
        if (!isKeyKnown || error instanceof Refusal) throw error;
      });
      if (this.keysVersion !== keysVersion)
        claims = await this.verifyWithAny(token, await keySet.matching(header));
    }
    if (!claims) throw badToken('its signature matches no key of this server');
    return claims;
  }

  private add(algorithm: string, key: Key | Promise<Key>): void {
    this.byAlgorithm.set(algorithm, [...(this.byAlgorithm.get(algorithm) ?? []), key]);
  }

  private async verifyWithAny(token: string, keys: (Key | Promise<Key>)[]): Promise<JWTPayload | undefined> {
    const { jwtIssuer: issuer, jwtAudience: audience } = this.options;
    const rules = {
      requiredClaims: ['exp'],
      clockTolerance: CLOCK_SKEW_SECONDS,
      ...(issuer && { issuer }),
      ...(audience && { audience }),
    };
    for (const key of keys) {
      try {
        return (await jwtVerify(token, await key, rules)).payload;
      } catch (error) {
        if (error instanceof errors.JWSSignatureVerificationFailed) continue;
        if (error instanceof errors.JWTExpired) throw badToken('it has expired; get a fresh one');
        throw error instanceof errors.JOSEError ? badToken(error.message) : error;
      }
    }
    return undefined;
  }
}
