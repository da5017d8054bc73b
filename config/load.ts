import convict from 'convict';
import { ConfigError } from './error.js';
import { type Layer, parseLayer } from './layer.js';
import { MASK } from './mask.js';
import { flagOf } from './names.js';
import { readPreset } from './presets.js';
import { type Options, optionKeys, schema } from './schema.js';

export { ConfigError };

/** The options of a server started from code: defaults, presets, then what is given. */
export function resolveOptions(given: Partial<Options> & { preset?: string | string[] } = {}): Options {
  const { preset = [], ...values } = given;
  const presets = [preset].flat().map((name) => readPreset(name).options);
  return merge([...presets, parseLayer(Object.entries(values), 'options', (key) => key)]);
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
