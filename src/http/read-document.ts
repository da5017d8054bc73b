import { readFileSync } from 'node:fs';
import { ConfigError } from '../../config/error.js';
import { documentToUtf8 } from './request/charset.js';
import { atOnce } from './request/steps.js';

/** The file that a `setting` names, in UTF-8 however it was saved. */
export function readDocument(path: string, setting: string): Buffer {
  try {
    return atOnce(documentToUtf8(readFileSync(path), ''));
  } catch (error) {
    throw new ConfigError(`${setting} cannot be read: ${(error as Error).message}`);
  }
}
