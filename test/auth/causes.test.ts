import { generateKeyPairSync } from 'node:crypto';
import { expect, onTestFinished, test, vi } from 'vitest';
import { KeySet } from '../../src/auth/jwt/key-set.js';
import { serve } from '../support/fanwire.js';
import { serveApplication } from './application.js';
import { bearer, JWT_SECRET, sign, trySubscribe } from './tokens.js';

const DOTTED = ['user.{user}', 'user.{user}.*'];
const ANN = 'ann@example.com';

test.each([
  [DOTTED, ANN, `user.${ANN}`, /^403 .*--user-channels .*"ann@example.com" holds "\.".*another separator/],
  [DOTTED, ANN, `user.${ANN}.inbox`, /^403 .*holds "\."/],
  [DOTTED, ANN, '', /^400 no channel .*--user-channels .*holds "\."/],
  [DOTTED, undefined, '', /^400 no channel .*--user-channels .*name no user/],
  [DOTTED, 'a,b', '', /^400 .*holds ","$/],
  [['user.{user}', 'user.{user}.inbox'], '1.inbox', 'user.1.inbox', /^403 .*another user's channel/],
  // The name is not why these are refused.
  [DOTTED, ANN, 'admin', /^403 these credentials may not subscribe to "admin"$/],
  [DOTTED, 'ann', 'user.bob', /^403 these credentials may not subscribe to "user.bob"$/],
  [[], undefined, '', /^400 no channel was named: [^;]*$/],
  [['user:{user}', 'user:{user}:*'], ANN, `user:${ANN}:inbox`, /^open$/],
])('with --user-channels %j, the user %s who asks for "%s" is told why', async (list, sub, asked, answer) => {
  const { url } = await serve({ jwtSecret: JWT_SECRET, userChannels: list });
  const query = asked && `?channels=${encodeURIComponent(asked)}`;
  expect(await trySubscribe(`${url}/sse${query}`, bearer(await sign({ sub })))).toMatch(answer);
});

const pair = generateKeyPairSync('ec', { namedCurve: 'P-256' });
const key = pair.publicKey.export({ format: 'jwk' });

test.each([
  ['no key', [], 1],
  ['a key for encryption', [{ ...key, use: 'enc' }], 1],
  ['a key for other operations', [{ ...key, key_ops: ['deriveKey'] }], 1],
  ['a key for another algorithm', [{ ...key, alg: 'ECDH-ES' }], 1],
  ['a shared secret', [{ kty: 'oct', k: 'AAAA' }], 1],
  ['a private key', [pair.privateKey.export({ format: 'jwk' })], 1],
  ['a damaged key', [{ ...key, x: 'AAAA' }], 1],
  ['a plain key', [key], 0],
  ['a good key among others', [{}, { ...key, use: 'sig', alg: 'ES256', key_ops: ['verify'] }], 0],
])('a key set with %s is warned of only if nothing in it can verify', async (_, keys, count) => {
  const { url } = await serveApplication((response) => response.end(JSON.stringify({ keys })));
  const warn = vi.fn();
  const keySet = new KeySet({ jwtJwksUrl: url, jwtJwksRefresh: 300, authTimeout: 30 }, { warn });
  onTestFinished(() => keySet.close());
  await keySet.refresh();
  // The same set again is no news.
  if (keys.length === 0) await keySet.refresh();
  expect(warn.mock.calls).toEqual(
    Array(count).fill([{}, expect.stringMatching(/^--jwt-jwks-url has no key/)]),
  );
});
