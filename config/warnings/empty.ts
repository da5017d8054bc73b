// Finds the settings that are empty, as a template leaves them when its variable is missing.
import type { Arguments } from '../arguments.js';
import type { Environment } from '../environment.js';
import type { ConfigFile } from '../file.js';
import type { NamedValue } from '../layer.js';
import { flagOf } from '../names.js';
import { findKey, type OptionKey } from '../schema.js';
import { wouldHaveEffect } from './no-effect.js';
import { isEmpty, isUnset, PROTECTIONS } from './protections.js';
import type { Server } from './server.js';

/** An empty value is no mistake if another source gives the option one. */
export function emptyWarnings(given: readonly NamedValue[], server: Server): string[] {
  const empty = given.flatMap(([name, value]) => {
    const key = findKey(name.replace(/^FANWIRE_/, '')) ?? findKey(name.replace(/^FANWIRE_|_FILE$/g, ''));
    return key && PROTECTIONS.includes(key) && isEmpty(value) ? [{ key, name }] : [];
  });
  const unset = empty.filter(({ key }) => isUnset(key, server) && wouldHaveEffect(key, server));
  // An empty list replaces the default, so it shuts everyone out instead.
  const emptied = empty.filter(({ key, name }) => isEmptyList(server[key]) && !name.startsWith('FANWIRE_'));
  return [
    ...describe(unset, (flags) => `nothing is protected by ${flags}`),
    ...describe(emptied, () => 'the list allows nothing'),
  ];
}

export function emptyFileWarnings({ path, given, presets, isPrinted }: ConfigFile, server: Server): string[] {
  if (given.length === 0 && !presets)
    return [`the config file ${path} sets no option; fill it in, or leave it out`];
  // `--print-config` writes "" for what is unset, and a part that is copied from it may well hold `app`.
  const suspect = given.filter(([name, value]) => value !== '' || !(isPrinted || findKey(name) === 'app'));
  return emptyWarnings(suspect, server).map((warning) => `${path}: ${warning}`);
}

/** Covers `--config` too, and the variable that stands in for it. */
export function emptyFlagWarnings(flags: Arguments, environment: Environment, server: Server): string[] {
  const given = Object.entries(flags.options).map(
    ([key, value]): NamedValue => [`--${flagOf(key)}`, isEmptyList(value) ? '' : value],
  );
  const warnings = emptyWarnings(given, server);
  const [name, paths] =
    flags.configs.length > 0
      ? ['--config', flags.configs]
      : ['FANWIRE_CONFIG', [environment.FANWIRE_CONFIG?.trim()]];
  if (paths.includes('')) {
    warnings.push(
      `${name} is empty, so the secrets and authorizers of its file are missing; give it a path, or remove it`,
    );
  }
  return warnings;
}

function describe(settings: { key: OptionKey; name: string }[], result: (flags: string) => string): string[] {
  if (settings.length === 0) return [];
  const names = settings.map(({ name }) => name).join(', ');
  const flags = [...new Set(settings.map(({ key }) => `--${flagOf(key)}`))].join(', ');
  const [is, it] = settings.length > 1 ? ['are', 'each'] : ['is', 'it'];
  return [`${names} ${is} empty, so ${result(flags)}; give ${it} a value, or remove it`];
}

function isEmptyList(value: unknown): boolean {
  return Array.isArray(value) && value.length === 0;
}
