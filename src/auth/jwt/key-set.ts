import { setTimeout as sleep } from 'node:timers/promises';
import { type CryptoKey, createLocalJWKSet, errors, type JWSHeaderParameters } from 'jose';
import type { Log } from '../../../brokers/broker.js';
import { callEndpoint } from '../endpoint.js';

/** However many tokens name unknown keys, the set is fetched no more often than this. */
const MIN_FETCH_INTERVAL_MS = 1000;

export interface KeySetOptions {
  jwtJwksUrl: string;
  jwtJwksRefresh: number;
  authTimeout: number;
}

/**
 * The keys at a JWKS URL. jose's own remote set fails once its cache is old and the URL is down, and for
 * half a minute after a fetch it refuses a new key, which would make `EventSource` give up for good.
 */
export class KeySet {
  private keys: ReturnType<typeof createLocalJWKSet> | undefined;
  private fetching: Promise<void> | undefined;
  private fetchedAt = Number.NEGATIVE_INFINITY;
  private readonly timer: NodeJS.Timeout;

  constructor(
    private readonly options: KeySetOptions,
    log: Log,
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
      for await (const key of error) keys.push(key);
      return keys;
    }
  }

  /** Callers share one fetch. If it fails, the keys stay as they were. */
  refresh(): Promise<void> {
    this.fetching ??= this.fetch().finally(() => {
      this.fetching = undefined;
      this.fetchedAt = performance.now();
    });
    return this.fetching;
  }

  close(): void {
    clearInterval(this.timer);
  }

  private async fetch(): Promise<void> {
    const wait = this.fetchedAt + MIN_FETCH_INTERVAL_MS - performance.now();
    if (wait > 0) await sleep(wait, undefined, { ref: false });
    const { jwtJwksUrl, authTimeout } = this.options;
    const { status, body } = await callEndpoint(jwtJwksUrl, authTimeout, {
      Accept: 'application/jwk-set+json, application/json',
    }).catch((error: Error) => Promise.reject(failure(error.message)));
    if (status !== 200) throw failure(`answered ${status}`);
    try {
      this.keys = createLocalJWKSet(JSON.parse(body.toString().trim()));
    } catch {
      throw failure('did not answer with a key set: {"keys":[…]}');
    }
  }
}

function failure(problem: string): Error {
  return new Error(`--jwt-jwks-url ${problem}`);
}
