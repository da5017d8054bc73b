type MaybeToken = string | null | undefined;

/** A token, or a function that gets one. The function is called again when the server refuses its token. */
export type Token = string | (() => MaybeToken | PromiseLike<MaybeToken>);

export interface Credentials {
  token(): Promise<MaybeToken>;
  /** Forgets the token after a refusal. Gives how many tokens in a row were refused, or 0 to give up. */
  renew(status: number): number;
  accepted(): void;
}

/** After a 401, a token's source may take a moment to agree that it has expired. A 403 may need a wider grant. */
const MAX_RENEWALS: Record<number, number> = { 401: 2, 403: 1 };

/** Keeps a token until it is refused. `obtained` sees each new one before it is used. */
export function createCredentials(
  source: Token | undefined,
  obtained?: (token: string) => Promise<void>,
): Credentials {
  let token: MaybeToken;
  let refusals = 0;
  return {
    async token() {
      if (token === undefined) {
        const given = typeof source === 'function' ? await source() : source;
        if (typeof (given ?? '') !== 'string') throw new TypeError('"token" must give a string');
        const fresh = given?.trim() ?? '';
        await obtained?.(fresh);
        token = fresh;
      }
      return token;
    },
    renew(status) {
      token = undefined;
      refusals = typeof source === 'function' && refusals < (MAX_RENEWALS[status] ?? 0) ? refusals + 1 : 0;
      return refusals;
    },
    accepted() {
      refusals = 0;
    },
  };
}
