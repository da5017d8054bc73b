import { file, host, looseUrl, port } from '../addresses.js';
import { integer, text } from '../kinds.js';
import { option } from '../option.js';

// Only the scheme is checked here: the adapter parses the rest, which may name several hosts.
const redisUrl = looseUrl((value) =>
  /^rediss?(\+[a-z]+)?:\/\//i.test(value)
    ? undefined
    : 'must start with a scheme such as redis:// or rediss://',
);
const key = text('KEY', (value) => (value === '' ? 'must not be empty' : undefined));

export const redis = {
  redisUrl: option(redisUrl, '', 'Where Redis is, with any password; wins over the host and port'),
  redisHost: option(host, '127.0.0.1', 'Host of Redis'),
  redisPort: option(port, 6379, 'Port of Redis'),
  redisCaFile: option(file, '', 'Certificate authorities to trust for `rediss://`, in PEM'),
  redisPrefix: option(
    text('TEXT'),
    '',
    'Put before channel names in Redis, so that a shared Redis is not exposed',
  ),
  redisStream: option(key, 'fanwire', 'Key of the log, for `redis-stream`'),
  redisStreamMaxLength: option(integer(), 100_000, 'Entries that the log keeps'),
};
