import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseRedisUrl } from '../../brokers/redis/address.js';

const at = (host, port) => ({ host, port });

test.each([
  ['redis://cache', { kind: 'single', tls: false, endpoints: [at('cache', 6379)], database: 0 }],
  ['REDISS://[::1]:6380/3/', { tls: true, endpoints: [at('::1', 6380)], database: 3 }],
  ['redis://cache?db=4', { database: 4 }],
  ['redis://ann:p%40ss@cache', { credentials: { username: 'ann', password: 'p@ss' } }],
  ['redis://:p@s/s,:?#100%@cache/1', { credentials: { password: 'p@s/s,:?#100%' }, database: 1 }],
  ['redis://lone@cache', { credentials: { password: 'lone' } }],
  [
    'rediss+sentinel://:x@a, b:5000/my%20main/2?sentinelUsername=s&sentinelPassword=a+b@c=',
    {
      kind: 'sentinel',
      tls: true,
      endpoints: [at('a', 26379), at('b', 5000)],
      primaryName: 'my main',
      database: 2,
      credentials: { password: 'x' },
      sentinelCredentials: { username: 's', password: 'a+b@c=' },
    },
  ],
  ['redis+cluster://a:7000,b', { kind: 'cluster', endpoints: [at('a', 7000), at('b', 6379)] }],
])('reads %s', (url, address) => {
  expect(parseRedisUrl(url)).toMatchObject(address);
});

test.each([
  ['redis+other://:hunter2@a', 'must start with redis://'],
  ['redis://:hunter2@', 'HOST or HOST:PORT'],
  ['redis://ann:hunter2', 'HOST or HOST:PORT'],
  ['redis://a:65536', 'HOST or HOST:PORT'],
  ['redis://::1', 'in brackets'],
  ['redis://a,b', 'to name several hosts'],
  ['redis://a/hunter2', 'database as a number'],
  ['redis://a?password=hunter2', 'no parameters but'],
  ['redis://a?db=1&hunter2', 'no parameters but'],
  ['redis+sentinel://a,b', 'must name the primary'],
  ['redis+cluster://a/1', 'no database'],
])('refuses %s, and quotes nothing', (url, cause) => {
  expect(() => parseRedisUrl(url)).toThrow(cause);
  expect(() => parseRedisUrl(url)).not.toThrow('hunter2');
});

test('any password comes through, once percent-encoded', () => {
  const property = fc.property(fc.string({ unit: 'grapheme' }), (password) => {
    const encoded = encodeURIComponent(password);
    const address = parseRedisUrl(`redis+sentinel://u:${encoded}@a/main?sentinelPassword=${encoded}`);
    expect([address.credentials.password, address.sentinelCredentials.password]).toEqual([
      password,
      password,
    ]);
  });
  fc.assert(property, { seed: 1 });
});
