// Finds the settings that work, but let in more people than they seem to.
import { covers, isWildcard } from '../../brokers/topic.js';
import { flagOf } from '../names.js';
import { USER_MARK } from '../schema/access.js';
import { type OptionKey, schema } from '../schema.js';
import { SECRETS } from './protections.js';
import type { Server } from './server.js';

/** Each is narrow enough that a random secret does not match. */
const PLACEHOLDERS: readonly RegExp[] = [
  // Shells and Compose.
  /\$\{[A-Za-z_]\w{0,99}(?::?[-?][^}]{0,99})?\}/,
  /^\$[A-Z_][A-Z\d_]+$/,
  // Kubernetes.
  /\$\([A-Z_][A-Z\d_]{1,99}\)/,
  // Helm and Jinja.
  /\{\{[\w .|-]{1,99}\}\}/,
  // Windows.
  /^%[A-Z_][A-Z\d_]+%$/,
];

export function exposureWarnings(server: Server): string[] {
  return [placeholders, sharedStatsSecret, anyTokenOfProvider, publicUserChannels, laxAuthUrl].flatMap(
    (find) => find(server),
  );
}

function placeholders(server: Server): string[] {
  const holdsOne = (key: OptionKey): boolean =>
    PLACEHOLDERS.some((pattern) => pattern.test(String(server[key]).trim()));
  return server.chosen
    .filter((key) => schema[key].kind.mask && holdsOne(key))
    .map(
      (key) =>
        `--${flagOf(key)} holds what looks like a template's placeholder, which is used as it is written; put the real value in its place`,
    );
}

function sharedStatsSecret(server: Server): string[] {
  const secret = server.statsSecret.trim();
  return SECRETS.filter((key) => key !== 'statsSecret' && server.chosen.includes(key))
    .filter((key) => secret !== '' && String(server[key]).trim() === secret)
    .map(
      (key) =>
        `--stats-secret is the same as --${flagOf(key)}, so it opens more than /stats and /metrics; give it a value of its own`,
    );
}

function anyTokenOfProvider({ jwtJwksUrl, jwtAudience, jwtIssuer }: Server): string[] {
  if (!jwtJwksUrl || jwtAudience || jwtIssuer) return [];
  return [
    '--jwt-jwks-url accepts every token that those keys sign, also one for another application; add --jwt-audience, or --jwt-issuer if the tokens have no "aud"',
  ];
}

/** Only a prefix that covers every user counts. Any public name could be some user's under `{user}`. */
function publicUserChannels({ hasAuthorizer, publicChannels, userChannels }: Server): string[] {
  if (!hasAuthorizer) return [];
  const personal = userChannels.filter((template) => template.includes(USER_MARK));
  return publicChannels.filter(isWildcard).flatMap((prefix) => {
    const opened = personal.find((template) =>
      covers(prefix, template.slice(0, template.indexOf(USER_MARK))),
    );
    return opened
      ? `"${prefix}" in --public-channels lets anyone hear every user's "${opened}" of --user-channels; narrow that prefix, or rename the users' channels`
      : [];
  });
}

function laxAuthUrl({ userChannels, authUrl, authUrlStrict }: Server): string[] {
  if (!authUrl || authUrlStrict || !userChannels.some((template) => template.includes(USER_MARK))) return [];
  return [
    'a 200 from --auth-url that lists no "channels" allows every name, those of other users in --user-channels too; add --auth-url-strict',
  ];
}
