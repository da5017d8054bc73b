import { closest, distance } from 'fastest-levenshtein';
import { type Environment, variablesOf } from '../environment.js';
import type { NamedValue } from '../layer.js';
import { fold } from '../names.js';
import { type OptionKey, optionKeys } from '../schema.js';
import { wouldHaveEffect } from './no-effect.js';
import { isEmpty, isUnset, PROTECTIONS } from './protections.js';
import type { Server } from './server.js';

type Setting = OptionKey | 'config';

const PREFIX = /^fanwire[_-]/i;
const MAX_TYPOS = 2;
/** A short name has less room for typos, so that FANWIRE_APP_ID is not taken for FANWIRE_APP. */
const CHARS_PER_TYPO = 4;

const SETTINGS = new Map<string, Setting>([
  ['config', 'config'],
  ...optionKeys.flatMap((key) => variablesOf(key).map((name): [string, Setting] => [stemOf(name), key])),
]);

/**
 * The library reads no variables, but its user may believe that it does. A host may also have `FANWIRE_` variables
 * for reasons of its own, so one is reported only if the server lacks the protection that it names.
 */
export function unreadVariableWarnings(
  environment: Environment,
  given: readonly NamedValue[],
  server: Server,
): string[] {
  const isLacking = (setting: Setting): boolean => {
    if (setting === 'config') return !server.hasAuthorizer;
    if (given.some(([name, value]) => name === setting && !isEmpty(value))) return false;
    if (setting === 'app') return !server.hasAuthorizer;
    return PROTECTIONS.includes(setting) && isUnset(setting, server) && wouldHaveEffect(setting, server);
  };
  return Object.entries(environment).flatMap(([name, value]) => {
    const setting = PREFIX.test(name) && !isEmpty(value) ? settingMeantBy(name) : undefined;
    const isPassed = given.some(([, passed]) => passed === value);
    if (!setting || isPassed || !isLacking(setting)) return [];
    const cure = setting === 'config' ? "pass the file's settings as options" : `pass the option ${setting}`;
    return `${name} has no effect, as the library reads no variables; ${cure}`;
  });
}

function settingMeantBy(variable: string): Setting | undefined {
  const typed = stemOf(variable);
  const meant = closest(typed, [...SETTINGS.keys()]);
  const isClose = distance(typed, meant) <= Math.min(MAX_TYPOS, meant.length / CHARS_PER_TYPO);
  return isClose ? SETTINGS.get(meant) : undefined;
}

function stemOf(variable: string): string {
  return fold(variable.replace(PREFIX, ''));
}
