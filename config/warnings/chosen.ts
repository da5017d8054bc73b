import { isDeepStrictEqual } from 'node:util';
import type { ConfigFile } from '../file.js';
import { type Preset, presetNames, readPresets } from '../presets.js';
import { findKey, type OptionKey, type Options, optionKeys, schema } from '../schema.js';
import type { Sources } from '../sources.js';

/** The options that the user has set. A file's value counts only where it changes something. */
export function chosenOptions(options: Options, { presets, files, direct }: Sources): OptionKey[] {
  const copied = files.flatMap(presetsCopiedInto);
  return optionKeys.filter((key) => {
    const value = options[key];
    if (isOff(value)) return false;
    if (direct.some((layer) => key in layer)) return true;
    const base = presets.findLast((preset) => key in preset.options)?.options[key] ?? schema[key].default;
    const stock = [base, ...copied.map((preset) => preset.options[key])];
    return !stock.some((other) => isDeepStrictEqual(value, other));
  });
}

/** A file may hold a preset's values without naming it: if it was printed, or turns on the preset's dialect. */
function presetsCopiedInto({ isPrinted, options }: ConfigFile): Preset[] {
  const names = presetNames().filter((name) => {
    const dialect = findKey(name);
    return isPrinted || (dialect && options[dialect]);
  });
  return readPresets(names);
}

function isOff(value: unknown): boolean {
  return !value || (Array.isArray(value) && value.length === 0);
}
