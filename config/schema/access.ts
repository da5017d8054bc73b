import { file, origin, peer, topic, url } from '../addresses.js';
import { integer, list, seconds, secret, text, toggle } from '../kinds.js';
import { option } from '../option.js';
import { redisUrl } from './redis.js';

export const access = {
  httpSecret: option(
    secret,
    '',
    'Secret for publishing over HTTP, and for `/stats`, `/metrics` and `/disconnect`',
  ),
  trustedPeers: option(list(peer), [], 'Addresses or ranges that those routes serve when no secret is set'),
  trustProxy: option(toggle, false, "Take the client's address from `X-Forwarded-For`"),
  publicStats: option(toggle, false, 'Serve `/stats` and `/metrics` with no secret'),
  corsOrigin: option(
    list(origin),
    ['*'],
    'Origins whose pages may subscribe; named ones also get credentials',
  ),
  wildcards: option(toggle, false, 'Let any subscriber use `prefix*`'),
  publicChannels: option(
    list(topic),
    [],
    'Channels or `prefix*` that stay open to all when there is an authorizer',
  ),
  jwtSecret: option(secret, '', 'Shared secret that signs tokens'),
  jwtPublicKey: option(file, '', 'Public keys or certificates that verify tokens, in PEM'),
  jwtJwksUrl: option(url('http', 'https'), '', 'Key set that verifies tokens'),
  jwtJwksRefresh: option(seconds({ min: 1 }), 300, 'Time between fetches of that key set'),
  jwtIssuer: option(text('TEXT'), '', 'The `iss` that a token must have'),
  jwtAudience: option(text('TEXT'), '', 'The `aud` that a token must have'),
  authUrl: option(url('http', 'https'), '', 'Endpoint that is asked about each subscription'),
  authTimeout: option(seconds({ min: 0.001 }), 5, 'How long to wait for that endpoint or the key set'),
  authMaxInFlight: option(integer({ min: 1 }), 256, 'Requests to that endpoint at one time'),
  redisGrants: option(
    text('NAME'),
    '',
    'Read users from `NAME:tokens:<token>` in Redis, and their channels from `NAME:channels:<user>`',
  ),
  redisGrantsUrl: option(redisUrl, '', 'Where those are, if not in the Redis of `--redis-url`'),
};
