import convict from 'convict';
import type { Arguments } from './arguments.js';
import { type Environment, readEnvironment, readPresetVariables } from './environment.js';
import { ConfigError } from './error.js';
import { readConfigFile } from './file.js';
import { type Layer, parseLayer } from './layer.js';
import { MASK } from './mask.js';
import { flagOf } from './names.js';
import { readPresets } from './presets.js';
import { ruleWarnings } from './schema/channel-rules.js';
import { type Options, optionKeys, schema } from './schema.js';
import type { SecretFile } from './secret-file.js';
import type { Sources } from './sources.js';
import { chosenOptions } from './warnings/chosen.js';
import { emptyFileWarnings, emptyFlagWarnings, emptyWarnings } from './warnings/empty.js';
import { exposureWarnings } from './warnings/exposure.js';
import { noEffectWarnings } from './warnings/no-effect.js';
import { replacedWarnings } from './warnings/replaced.js';
import type { Server, ServerTraits } from './warnings/server.js';
import { unreadVariableWarnings } from './warnings/unread-variables.js';

export { ConfigError };

type Given = Partial<Omit<Options, 'app'>> & {
  preset?: string | string[];
  app?: string | ((app: never) => unknown);
};

export interface Config {
  options: Options;
  /** The settings that look like mistakes, each with its cure. None of them stops the start. */
  warnings(traits: ServerTraits): string[];
}

export interface CommandConfig extends Config {
  /** Those whose values are in force, and which a reload reads again. */
  secretFiles: SecretFile[];
}

/** For a server started from code: defaults, presets, then what is given. The environment only adds warnings. */
export function resolveConfig({ preset, ...values }: Given, environment: Environment = {}): Config {
  const given = Object.entries(values);
  // A function is for the caller to run.
  const settings = given.filter(([name, value]) => name !== 'app' || typeof value !== 'function');
  const sources: Sources = {
    presets: readPresets(preset ?? []),
    files: [],
    presetVariables: [],
    direct: [parseLayer(settings, 'options', (key) => key)],
  };
  return configOf(sources, (server) => [
    ...unreadVariableWarnings(environment, given, server),
    ...emptyWarnings(given, server),
  ]);
}

/** For the command: defaults, presets, config files, the environment, then flags. */
export function loadConfig(flags: Arguments, environment: Environment): CommandConfig {
  const paths = flags.configs.length > 0 ? flags.configs : [environment.FANWIRE_CONFIG?.trim() ?? ''];
  const files = paths.filter((path) => path !== '').map(readConfigFile);
  // Like any other list, the presets of a later source replace those of an earlier one.
  const presets = readPresets(
    flags.presets.length > 0
      ? flags.presets
      : environment.FANWIRE_PRESET?.trim() || (files.findLast((file) => file.presets)?.presets ?? []),
  );
  const variables = readEnvironment(environment);
  const sources: Sources = {
    presets,
    files,
    presetVariables: presets.map((preset) => readPresetVariables(preset, environment)),
    direct: [variables.options, flags.options],
  };
  const config = configOf(sources, (server) => [
    ...variables.warnings,
    ...replacedWarnings(flags, environment, variables.secretFiles),
    ...files.flatMap((file) => emptyFileWarnings(file, server)),
    ...emptyWarnings(variables.given, server),
    ...emptyFlagWarnings(flags, environment, server),
  ]);
  return { ...config, secretFiles: variables.secretFiles.filter(({ key }) => !(key in flags.options)) };
}

export function resolveOptions(given: Given = {}): Options {
  return resolveConfig(given).options;
}

/** `warn` finds the mistakes in how the values were given. Those in the values themselves are found here. */
function configOf(sources: Sources, warn: (server: Server) => string[]): Config {
  const { presets, files, presetVariables, direct } = sources;
  const stored = [...presets, ...files].map(({ options }) => options);
  const options = merge([...stored, ...presetVariables, ...direct]);
  const warnings = (traits: ServerTraits): string[] => {
    const server: Server = { ...options, ...traits, chosen: chosenOptions(options, sources) };
    return [
      ...warn(server),
      ...noEffectWarnings(server),
      ...exposureWarnings(server),
      ...ruleWarnings(server.channelRules),
    ];
  };
  return { options, warnings };
}

/** The options as a JSON config file, with secrets masked. */
export function printConfig(options: Options): string {
  const entries = optionKeys.map((key) => {
    const { kind, default: byDefault } = schema[key];
    // A default is public, and masking it would keep a file with no secret in it from loading.
    const value = kind.mask && options[key] !== byDefault ? kind.mask(options[key]) : options[key];
    return [flagOf(key), value];
  });
  return JSON.stringify(Object.fromEntries(entries), null, 2);
}

/**
 * Convict fills in the defaults, lets later layers win, and checks the result. It is given parsed values,
 * because it would check only the value that wins, and could not say which source a bad one came from.
 */
function merge(layers: Layer[]): Options {
  const definitions = optionKeys.map((key) => {
    const { kind, default: byDefault } = schema[key];
    const format = (value: unknown): void => {
      if (kind.mask && JSON.stringify(value).includes(MASK)) {
        throw new Error(`holds ${MASK}, as --print-config wrote it; give the real secret in its place`);
      }
    };
    return [flagOf(key), { default: byDefault, format, sensitive: kind.mask !== undefined }];
  });
  const config = convict<Record<string, unknown>>(Object.fromEntries(definitions), { args: [], env: {} });
  for (const [key, value] of layers.flatMap((layer) => Object.entries(layer))) config.set(flagOf(key), value);
  try {
    config.validate({ allowed: 'strict' });
  } catch (error) {
    throw new ConfigError((error as Error).message);
  }
  return Object.fromEntries(optionKeys.map((key) => [key, config.get(flagOf(key))])) as Options;
}
