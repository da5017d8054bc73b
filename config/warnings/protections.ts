import { isDeepStrictEqual } from 'node:util';
import { type OptionKey, optionKeys, schema } from '../schema.js';
import type { Server } from './server.js';

export const SECRETS: readonly OptionKey[] = optionKeys.filter(
  (key) => schema[key].kind.placeholder === 'SECRET',
);

/** The options that keep someone out. Without one of them the server still runs, so nobody would notice. */
export const PROTECTIONS: readonly OptionKey[] = [
  ...SECRETS,
  'app',
  'corsOrigin',
  'jwtPublicKey',
  'jwtJwksUrl',
  'jwtIssuer',
  'jwtAudience',
  'authUrl',
  'authUrlStrict',
  'redisGrants',
  'redisPrefix',
  'amqpCaFile',
  'postgresCaFile',
];

/** Whether no source has given the option a value. */
export function isUnset(key: OptionKey, server: Server): boolean {
  const value = server[key];
  return isEmpty(value) || (!server.chosen.includes(key) && isDeepStrictEqual(value, schema[key].default));
}

export function isEmpty(value: unknown): boolean {
  return value === undefined || value === null || (typeof value === 'string' && value.trim() === '');
}
