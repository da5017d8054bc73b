// Convict can read flags too, but it ignores unknown ones, and turns the secret `1e3` into 1000.
import { isDeepStrictEqual } from 'node:util';
import { ConfigError } from './error.js';
import { text } from './kinds.js';
import { type Layer, parseValue, quote } from './layer.js';
import { flagOf, fold } from './names.js';
import { nearest } from './nearest.js';
import { option } from './option.js';
import { findKey, type OptionKey, optionKeys, schema } from './schema.js';

/** The flags that steer the command, and are no options of the server. */
export const commandFlags = {
  preset: option(text('NAME'), '', "Start from another server's settings; repeatable"),
  config: option(text('FILE'), '', 'Read options from a JSON or YAML file; repeatable', 'c'),
  printConfig: option(text(''), '', 'Print the options as a config file, with secrets masked'),
  help: option(text(''), '', 'Print the options and presets', 'h'),
  version: option(text(''), '', 'Print the version', 'v'),
};

const ACTIONS = ['help', 'version', 'print-config'] as const;
const COMMAND_FLAGS = [...ACTIONS, 'preset', 'config'];
/** cyclone-sse takes these, and they mean nothing here. */
const IGNORED = ['amqp-spec', 'amqp-channel', 'ssl-app', 'ssl-appopts'];
const SHORT_FLAGS = new Map(
  Object.entries({ ...commandFlags, ...schema }).map(([key, { short }]) => [short, flagOf(key)]),
);

export interface Arguments {
  action: 'serve' | (typeof ACTIONS)[number];
  presets: string[];
  configs: string[];
  options: Layer;
  /** The options that take one value, and were given different ones. The last counts. */
  repeated: OptionKey[];
  /** The values of a subcommand's own flags. */
  own: Record<string, string[]>;
}

interface Flag {
  /** The long name, with no dashes before it. */
  name: string;
  value: string | undefined;
}

export function parseArguments(argv: readonly string[], ownFlags: readonly string[] = []): Arguments {
  const flags = splitFlags(argv);
  const named = (name: string) => flags.filter((flag) => fold(flag.name) === fold(name));
  const action = ACTIONS.find((name) => named(name).length > 0) ?? 'serve';
  // Someone who asks for help gets it, whatever else is wrong.
  if (action === 'help' || action === 'version')
    return { action, presets: [], configs: [], options: {}, repeated: [], own: {} };

  const options: Layer = {};
  const repeated = new Set<OptionKey>();
  for (const flag of flags) {
    if (isAmong(flag.name, [...COMMAND_FLAGS, ...IGNORED, ...ownFlags])) continue;
    const [key, value] = readOption(flag, ownFlags);
    const earlier = options[key];
    const isList = schema[key].kind.shape === 'list';
    if (!isList && key in options && !isDeepStrictEqual(earlier, value)) repeated.add(key);
    options[key] = isList && earlier ? [...new Set([earlier, value].flat())] : value;
  }
  const [presets = [], configs = []] = ['preset', 'config'].map((name) =>
    named(name).map((flag) => required(flag).trim()),
  );
  const own = Object.fromEntries(ownFlags.map((name) => [name, named(name).map(required)]));
  return { action, presets, configs, options, repeated: [...repeated], own };
}

/** The command takes no bare words, so each one is the value of the flag before it. */
function splitFlags(argv: readonly string[]): Flag[] {
  const flags: Flag[] = [];
  // `cat` of a file saved on Windows leaves a BOM, a CR after each flag, and a CR for each blank line.
  const words = argv
    .filter((word) => !/^[\r\ufeff]+$/.test(word))
    .map((word) => word.replace(/^\ufeff|\r+$/g, ''));
  for (const word of words) {
    const last = flags.at(-1);
    const flag = asFlag(word, last !== undefined && last.value === undefined && takesValue(last.name));
    if (flag) flags.push(flag);
    else if (word === '--') continue;
    else if (last && last.value === undefined && !isAmong(last.name, ACTIONS)) last.value = word;
    else if (word !== '') throw new ConfigError(strayWord(word, last));
  }
  return flags;
}

/** Where a value is due, a word with one dash is that value, unless it is exactly a short flag. */
function asFlag(word: string, valueDue: boolean): Flag | undefined {
  const long = /^--([^=]+)(?:=(.*))?$/s.exec(word);
  if (long?.[1]) return { name: long[1], value: long[2] };
  const [, letter = '', rest = ''] = /^-([^-])(.*)$/s.exec(word) ?? [];
  const name = SHORT_FLAGS.get(letter);
  if (letter === '' || (valueDue && (!name || rest !== ''))) return undefined;
  const [typed = ''] = word.slice(1).split('=');
  if (name && (rest === '' || (takesValue(name) && !findKey(typed)))) {
    return { name, value: rest === '' ? undefined : rest.replace(/^=/, '') };
  }
  throw unknownFlag(`-${typed}`);
}

function readOption(flag: Flag, ownFlags: readonly string[]): [OptionKey, unknown] {
  const key = findKey(flag.name);
  if (key) {
    const value = schema[key].kind.shape === 'switch' ? (flag.value ?? true) : required(flag);
    return [key, parseValue(key, value, `--${flagOf(key)}`)];
  }
  const negated = /^no-/i.test(flag.name) ? findKey(flag.name.slice('no-'.length)) : undefined;
  if (!negated || schema[negated].kind.shape !== 'switch') throw unknownFlag(`--${flag.name}`, ownFlags);
  if (flag.value !== undefined) throw new ConfigError(`--${flag.name} takes no value`);
  return [negated, false];
}

function required({ name, value }: Flag): string {
  if (value !== undefined) return value;
  throw new ConfigError(`--${name} needs a value; write one that starts with a dash as --${name}=VALUE`);
}

function isAmong(name: string, names: readonly string[]): boolean {
  return names.map(fold).includes(fold(name));
}

function takesValue(name: string): boolean {
  const key = findKey(name);
  return key ? schema[key].kind.shape !== 'switch' : !isAmong(name, ACTIONS) && !/^no-/i.test(name);
}

function unknownFlag(flag: string, ownFlags: readonly string[] = []): ConfigError {
  // What follows a space is a value, perhaps a secret, that was quoted together with its flag.
  const [name = ''] = flag.split(/\s/);
  const meant = nearest(name.replace(/^-+/, ''), [...ownFlags, ...optionKeys.map(flagOf), ...COMMAND_FLAGS]);
  return new ConfigError(
    name === flag
      ? `unknown flag ${name}; did you mean --${meant}?`
      : `${name} and its value are one argument; write --${meant}=VALUE`,
  );
}

function strayWord(word: string, last: Flag | undefined): string {
  if (!last) return `unexpected argument ${quote(word)}; see --help`;
  const key = findKey(last.name);
  // It may be the rest of a secret that has a space in it.
  const shown = key && !schema[key].kind.mask ? ` ${quote(word)}` : '';
  return `unexpected argument${shown} after --${last.name}; quote a value that holds spaces, and join a list with commas`;
}
