import { resolve } from 'node:path';
import type { Arguments } from '../arguments.js';
import type { Environment } from '../environment.js';
import { flagOf } from '../names.js';
import type { SecretFile } from '../secret-file.js';

/** Finds the flags that drop an earlier flag or a whole file. To override a plain variable is no mistake. */
export function replacedWarnings(
  flags: Arguments,
  environment: Environment,
  secretFiles: readonly SecretFile[],
): string[] {
  const warnings = flags.repeated.map(
    (key) => `--${flagOf(key)} takes one value, so only the last that was given counts; give it once`,
  );
  for (const { key, variable } of secretFiles) {
    if (key in flags.options)
      warnings.push(`--${flagOf(key)} is set too, so ${variable} has no effect; remove one of them`);
  }
  const path = environment.FANWIRE_CONFIG?.trim();
  if (path && flags.configs.length > 0 && !flags.configs.some((other) => resolve(other) === resolve(path))) {
    warnings.push(
      '--config is set too, so the file that FANWIRE_CONFIG names is not read; give each file its own --config, or unset the variable',
    );
  }
  return warnings;
}
