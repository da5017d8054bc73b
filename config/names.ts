import { type OptionKey, optionKeys } from './schema.js';

/** `httpSecret` gives `http-secret`: the flag without its dashes, and the key in a file. */
export function flagOf(key: string): string {
  return key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
}

export function variableOf(key: string): string {
  return `FANWIRE_${flagOf(key).replaceAll('-', '_').toUpperCase()}`;
}

/** Finds an option by its name in kebab-case, camelCase or snake_case, in any letter case. */
export function findKey(name: string): OptionKey | undefined {
  const wanted = fold(name);
  return optionKeys.find((key) => fold(key) === wanted);
}

export function fold(name: string): string {
  return name.trim().replace(/[-_]/g, '').toLowerCase();
}
