// Finds the options that do nothing, because of how the others are set.
import { parsePostgresUrl } from '../../brokers/postgres/address.js';
import { flagOf } from '../names.js';
import { dialectSwitches } from '../schema/dialects.js';
import type { OptionKey } from '../schema.js';
import type { Server } from './server.js';

/** The flags that match have no effect unless the test holds. The text says why, and gives the cure. */
type Rule = [flags: RegExp, hasEffect: (server: Server) => unknown, text: string];

const AN_AUTHORIZER = '--jwt-secret, --jwt-public-key, --jwt-jwks-url, --auth-url or --redis-grants';

const verifiesTokens = (o: Server): unknown => o.jwtSecret || o.jwtPublicKey || o.jwtJwksUrl;
const usesRedisBroker = (o: Server): boolean => o.broker.startsWith('redis');
const hasRedisTls = (o: Server): boolean =>
  [usesRedisBroker(o) ? o.redisUrl : '', o.redisGrants && (o.redisGrantsUrl || o.redisUrl)].some((url) =>
    /^rediss/i.test(url),
  );
/** The broker reads PGHOST in a library too. */
const postgresHost = (o: Server): string =>
  (o.postgresUrl && parsePostgresUrl(o.postgresUrl).host) || process.env.PGHOST || '';

/** These options only fill in what an `--amqp-url` leaves out. */
const AMQP_URL_PARTS: Record<string, (url: URL) => string> = {
  username: (url) => url.username,
  password: (url) => url.password,
  vhost: (url) => url.pathname.slice(1),
};

/** A flag is reported under the first rule that it fails. */
const RULES: Rule[] = [
  [
    /^(port|listen|socket-mode|use-ssl|fast-path)$|^ssl-/,
    (o) => !o.isMounted,
    'in createFanwire, where your own server listens; set that server up instead, or call startServer',
  ],
  [
    /^(public|user)-channels$|^jwt-cookie$/,
    (o) => o.hasAuthorizer,
    `without an authorizer, and every channel is open to all; add ${AN_AUTHORIZER}`,
  ],
  [
    /^jwt-(issuer|audience|channels-claim)$/,
    verifiesTokens,
    'without a key for tokens; add --jwt-secret, --jwt-public-key or --jwt-jwks-url',
  ],
  [/^jwt-jwks-refresh$/, (o) => o.jwtJwksUrl, 'without --jwt-jwks-url'],
  [/^auth-(url-strict|headers|max-in-flight)$/, (o) => o.authUrl, 'without --auth-url'],
  [/^auth-timeout$/, (o) => o.authUrl || o.jwtJwksUrl, 'without --auth-url or --jwt-jwks-url'],
  [/^redis-grants-url$/, (o) => o.redisGrants, 'without --redis-grants'],
  [
    /^trusted-peers$/,
    (o) => !o.httpSecret.trim(),
    'beside --http-secret, which every caller must send; remove one',
  ],
  [
    /^stats-secret$/,
    (o) => !o.publicStats,
    'while --public-stats opens the figures to all; add --no-public-stats',
  ],
  [
    /^presence-grace$/,
    (o) => o.channelRules.some((rule) => rule.presence),
    'without a rule in --channel-rules that has "presence: true"',
  ],
  [
    /^socket-mode$/,
    (o) => o.listen.startsWith('unix:') || (o.useSsl && o.sslListen.startsWith('unix:')),
    'without --listen unix:PATH',
  ],
  [/^ssl-/, (o) => o.useSsl, 'without --use-ssl'],
  [/^export-/, (o) => o.export.length, 'without --export graphite or --export statsd'],
  [
    /^retain$/,
    (o) => o.brokerKind === 'pubsub',
    'without --broker redis or amqp; this broker keeps history for every channel',
  ],
  [
    /^redis-(url|host|port)$/,
    (o) => usesRedisBroker(o) || (o.redisGrants && !o.redisGrantsUrl),
    'without --broker redis or --broker redis-stream',
  ],
  [
    /^redis-ca-file$/,
    (o) => usesRedisBroker(o) || o.redisGrants,
    'without --broker redis or --broker redis-stream',
  ],
  [
    /^redis-ca-file$/,
    hasRedisTls,
    'on a link with no TLS, where any password goes in clear text; give a URL that starts with rediss',
  ],
  [/^redis-(host|port)$/, (o) => !o.redisUrl, 'beside --redis-url, which wins; remove one'],
  [/^redis-prefix$/, (o) => o.broker === 'redis', 'without --broker redis'],
  [/^redis-stream/, (o) => o.broker === 'redis-stream', 'without --broker redis-stream'],
  [/^amqp-stream/, (o) => o.broker === 'amqp-stream', 'without --broker amqp-stream'],
  [/^amqp-/, (o) => o.broker.startsWith('amqp'), 'without --broker amqp or --broker amqp-stream'],
  [/^amqp-(host|port)$/, (o) => o.amqpUrl.length === 0, 'beside --amqp-url, which wins; remove one'],
  ...Object.entries(AMQP_URL_PARTS).map(
    ([part, read]): Rule => [
      new RegExp(`^amqp-${part}$`),
      (o) => o.amqpUrl.length === 0 || o.amqpUrl.some((url) => !read(new URL(url))),
      `beside the ${part} in --amqp-url, which wins; remove one`,
    ],
  ),
  [
    /^amqp-ca-file$/,
    (o) => o.amqpUrl.every((url) => /^amqps/i.test(url)),
    'on a link with no TLS, where the password goes in clear text; start each --amqp-url with amqps://',
  ],
  [/^postgres-/, (o) => o.broker === 'postgres', 'without --broker postgres'],
  [
    /^postgres-ca-file$/,
    (o) => !postgresHost(o).startsWith('/'),
    'on a Unix socket, which has no TLS; remove it, or name a host in --postgres-url',
  ],
  ...(Object.keys(dialectSwitches) as OptionKey[]).map(
    (key): Rule => [new RegExp(`^${flagOf(key)}-`), (o) => o[key], `without --${flagOf(key)}`],
  ),
];

/** Says which of the chosen options do nothing on this server. */
export function noEffectWarnings(server: Server): string[] {
  return RULES.flatMap((rule) => {
    const keys = server.chosen.filter((key) => failedRule(key, server) === rule);
    const names = keys.map((key) => `--${flagOf(key)}`).join(', ');
    return keys.length > 0 ? [`${names} ${keys.length > 1 ? 'have' : 'has'} no effect ${rule[2]}`] : [];
  });
}

export function wouldHaveEffect(key: OptionKey, server: Server): boolean {
  return failedRule(key, server) === undefined;
}

function failedRule(key: OptionKey, server: Server): Rule | undefined {
  const flag = flagOf(key);
  return RULES.find(([flags, hasEffect]) => flags.test(flag) && !hasEffect(server));
}
