import convict from 'convict';
import type { Arguments } from './arguments.js';
import { type Environment, readEnvironment, readPresetVariables } from './environment.js';
import { ConfigError } from './error.js';
import { readConfigFile } from './file.js';
import { type Layer, parseLayer } from './layer.js';
import { MASK } from './mask.js';
import { flagOf } from './names.js';
import { readPresets } from './presets.js';
import { type Options, optionKeys, schema } from './schema.js';

export { ConfigError };

/** The options of a server started from code: defaults, presets, then what is given. */
export function resolveOptions(given: Partial<Options> & { preset?: string | string[] } = {}): Options {
  const { preset, ...values } = given;
  return merge([
    ...readPresets(preset ?? []).map(({ options }) => options),
    parseLayer(Object.entries(values), 'options', (key) => key),
  ]);
}

/** The options of the command: defaults, presets, config files, the environment, then flags. */
export function loadOptions(flags: Arguments, environment: Environment): Options {
  const paths = flags.configs.length > 0 ? flags.configs : [environment.FANWIRE_CONFIG?.trim() ?? ''];
  const files = paths.filter((path) => path !== '').map(readConfigFile);
  // Like any other list, the presets of a later source replace those of an earlier one.
  const presets = readPresets(
    flags.presets.length > 0
      ? flags.presets
      : environment.FANWIRE_PRESET?.trim() || (files.findLast((file) => file.presets)?.presets ?? []),
  );
  return merge([
    ...presets.map(({ options }) => options),
    ...files.map(({ options }) => options),
    ...presets.map((preset) => readPresetVariables(preset, environment)),
    readEnvironment(environment),
    flags.options,
  ]);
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
 * Later layers win. Convict is handed parsed values and kept from the process's arguments and environment,
 * because its own reading turns `--use-ssl=0` into true, the secret `1e3` into 1000 and `10s` into 10.
 */
function merge(layers: Layer[]): Options {
  const definitions = optionKeys.map((key) => {
    const { kind, default: byDefault, doc } = schema[key];
    const format = (value: unknown): void => {
      if (kind.mask && JSON.stringify(value).includes(MASK)) {
        throw new Error(`holds ${MASK}, as --print-config wrote it; give the real secret in its place`);
      }
    };
    return [flagOf(key), { default: byDefault, doc, format, sensitive: kind.mask !== undefined }];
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
