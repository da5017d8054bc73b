import { createPublicKey } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { type CryptoKey, createLocalJWKSet, errors, type JWK, type JWSHeaderParameters } from 'jose';
import type { Log } from '../../../brokers/broker.js';
import type { Options } from '../../../config/schema.js';
import { WaitingRequests } from '../../base/waiting/waiting-requests.js';
import { callUrl } from '../call-url.js';
import { badToken } from './bad-token.js';
import { algorithmsOf } from './key-file.js';

/** However many tokens name unknown keys, the set is fetched no more often than this. */
const MIN_FETCH_INTERVAL_MS = 1000;
/** Anyone can send a token that names no key, and each key that is tried costs a signature check. */
const MAX_KEYS_TRIED = 32;
/** Anyone can make a request wait for a fetch. So these get a part of the authorizers' total, and cannot fill it. */
const MAX_WAITING_BYTES = 32 * 2 ** 20;

/**
 * The keys at a JWKS URL. jose's own remote set fails once its cache is old and the URL is down, and for
 * half a minute after a fetch it refuses a new key, which would make `EventSource` give up for good.
 */
export class KeySet {
  /** Goes up whenever the keys change. */
  version = 0;
  private text = '';
  private keys: ReturnType<typeof createLocalJWKSet> | undefined;
  private fetching: Promise<void> | undefined;
  private fetchedAt = Number.NEGATIVE_INFINITY;
  private readonly timer: NodeJS.Timeout;
  private readonly waiting = new WaitingRequests(MAX_WAITING_BYTES, '--jwt-jwks-url');

  constructor(
    private readonly options: Pick<Options, 'jwtJwksUrl' | 'jwtJwksRefresh' | 'authTimeout'>,
    private readonly log: Log,
  ) {
    const refresh = (): void =>
      void this.refresh().catch((error: Error) =>
        log.warn({ cause: error.message }, 'the key set was not fetched; any known keys stay in use'),
      );
    this.timer = setInterval(refresh, options.jwtJwksRefresh * 1000).unref();
    refresh();
  }

  /** The known keys that fit a token's `alg` and `kid`. */
  async matching(header: JWSHeaderParameters): Promise<CryptoKey[]> {
    try {
      return this.keys ? [await this.keys(header)] : [];
    } catch (error) {
      if (error instanceof errors.JWKSNoMatchingKey) return [];
      if (!(error instanceof errors.JWKSMultipleMatchingKeys)) throw error;
      const keys: CryptoKey[] = [];
      for await (const key of error) {
        if (keys.push(key) <= MAX_KEYS_TRIED) continue;
        throw badToken(`more than ${MAX_KEYS_TRIED} keys could fit it; name its key in "kid"`);
      }
      return keys;
    }
  }

  /** Fetches the keys for a request that keeps so many bytes meanwhile. Rejects with a `Refusal` if too many wait. */
  refreshFor(bytes: number): Promise<void> {
    return this.waiting.wait(bytes, this.refresh());
  }

  close(): void {
    clearInterval(this.timer);
  }

  /** Callers share one fetch. If it fails, the keys stay as they were. */
  private refresh(): Promise<void> {
    this.fetching ??= this.fetch().finally(() => {
      this.fetching = undefined;
      this.fetchedAt = performance.now();
    });
    return this.fetching;
  }

  private async fetch(): Promise<void> {
    const wait = this.fetchedAt + MIN_FETCH_INTERVAL_MS - performance.now();
    if (wait > 0) await sleep(wait, undefined, { ref: false });
    const { jwtJwksUrl, authTimeout } = this.options;
    const { status, body } = await callUrl(jwtJwksUrl, authTimeout, failure, {
      Accept: 'application/jwk-set+json, application/json',
    });
    if (status !== 200) throw failure(`answered ${status}`);
    const text = body.toString().trim();
    if (this.keys && text === this.text) return;
    try {
      this.keys = createLocalJWKSet(JSON.parse(text));
    } catch {
      throw failure('did not answer with a key set: {"keys":[…]}');
    }
    this.text = text;
    this.version++;
    if (!JSON.parse(text).keys.some(canVerify)) {
      this.log.warn(
        {},
        '--jwt-jwks-url has no key that can verify a token; check that it is the "jwks_uri" of a provider that signs with RSA, EC or Ed25519 keys',
      );
    }
  }
}

/** A set may also hold keys for encryption, and kinds that are not supported. */
function canVerify(jwk: JWK): boolean {
  const { kty, d: privatePart, use = 'sig', key_ops: operations = ['verify'], alg } = jwk;
  if (!kty || privatePart || use !== 'sig') return false;
  try {
    const algorithms = algorithmsOf(createPublicKey({ key: { ...jwk }, format: 'jwk' }));
    return operations.includes('verify') && algorithms.some((name) => name === (alg ?? name));
  } catch {
    return false;
  }
}

function failure(problem: string): Error {
  return new Error(`--jwt-jwks-url ${problem}`);
}
