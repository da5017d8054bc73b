import { closeSync, openSync, readSync } from 'node:fs';
import { type Document, isMap, isScalar, LineCounter, parseDocument, visit } from 'yaml';
import { ConfigError } from './error.js';
import { MiB } from './kinds.js';
import { type Layer, type NamedValue, parseLayer } from './layer.js';
import { fold } from './names.js';
import { findKey, optionKeys, schema } from './schema.js';

const MAX_FILE_MIB = 4;
const QUOTE_IT = 'put quotes around a value that starts with *, &, !, @, % or #';
/** What gets into a file that is copied from a page, and how to mend it. */
const PASTING_MISTAKES: [RegExp, string][] = [
  [/^```/m, 'remove the lines of ```'],
  [/^[ \t]*\/[/*]/m, 'start a comment with #'],
  [/\u00a0/, 'replace its no-break spaces with plain ones'],
];

export interface ConfigFile {
  path: string;
  options: Layer;
  given: NamedValue[];
  /** What its `preset` key holds, if it has one. */
  presets: unknown;
  /** Whether it names most options, as the `--print-config` of any release does, and not only those that were chosen. */
  isPrinted: boolean;
}

/** Reads JSON or YAML under any file name. Convict's `loadFile` goes by the extension, and reads only UTF-8. */
export function readConfigFile(path: string): ConfigFile {
  const source = readTextFile(path, 'config file').replace(/\r\n?/g, '\n');
  const typed = parseMapping(source, path);
  // This schema leaves every scalar as it was written, so that the secret 007 does not become 7.
  const written = parseDocument(source, { schema: 'failsafe', logLevel: 'error' }).toJS();
  const entries = Object.entries(typed).map(([name, value]): NamedValue => {
    const key = findKey(name);
    const keepsTypes = value === null || !key || schema[key].kind.shape === 'structure';
    return [name, keepsTypes ? value : written[name]];
  });
  const isPreset = ([name]: NamedValue) => fold(name) === 'preset';
  const presets = entries.find(isPreset)?.[1];
  if ([presets || []].flat().some((name) => typeof name !== 'string')) {
    throw new ConfigError(`${path}: preset must be a name, or a list of names`);
  }
  const given = entries.filter((entry) => !isPreset(entry));
  return {
    path,
    options: parseLayer(given, path),
    given,
    presets,
    isPrinted: given.length > optionKeys.length / 2,
  };
}

/** Reads no more than the limit, since the path may be a pipe or a device. `what` names the file in errors. */
export function readTextFile(path: string, what: string): string {
  const buffer = Buffer.allocUnsafe(MAX_FILE_MIB * MiB + 1);
  let length = 0;
  let file: number | undefined;
  try {
    file = openSync(path, 'r');
    for (let count = -1; count !== 0 && length < buffer.length; length += count) {
      count = readSync(file, buffer, length, buffer.length - length, null);
    }
  } catch (error) {
    throw new ConfigError(`cannot read the ${what} ${path}: ${(error as Error).message}`);
  } finally {
    if (file !== undefined) closeSync(file);
  }
  if (length === buffer.length)
    throw new ConfigError(`${path}: a ${what} may hold ${MAX_FILE_MIB} MiB at most`);
  return decode(buffer.subarray(0, length), path);
}

/** UTF-16 shows in its byte-order mark, or else in the zero half of its first, ASCII character. */
export function encodingOf(bytes: Buffer): string {
  if (bytes[0] === 0xfe || bytes[0] === 0) return 'utf-16be';
  return bytes[0] === 0xff || bytes[1] === 0 ? 'utf-16le' : 'utf-8';
}

function decode(bytes: Buffer, path: string): string {
  try {
    const text = new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes);
    if (!text.includes('\0')) return text;
  } catch {
    // Refused below: guessing a code page could change a secret unseen.
  }
  throw new ConfigError(`${path}: is neither UTF-8 nor UTF-16 text; save it as UTF-8`);
}

function parseMapping(source: string, path: string): Record<string, unknown> {
  const lineCounter = new LineCounter();
  const document = parseDocument(source, { lineCounter, prettyErrors: false, logLevel: 'error' });
  const fault = findFault(document, source);
  if (fault)
    throw new ConfigError(`${path}, line ${lineCounter.linePos(fault.offset).line}: ${fault.problem}`);
  const { contents } = document;
  if (contents === null || (isScalar(contents) && contents.value === null)) return {};
  if (!isMap(contents)) {
    const hint = /^\s*--\w/.test(source) ? `; pass a file of flags as $(cat ${path})` : '';
    throw new ConfigError(`${path}: must hold JSON or YAML keys and values, such as "port: 8888"${hint}`);
  }
  try {
    return document.toJS();
  } catch (error) {
    throw new ConfigError(`${path}: ${(error as Error).message}`);
  }
}

/** The parser's own messages quote the file, and so its secrets. Only their codes are passed on. */
function findFault(document: Document, source: string): { offset: number; problem: string } | undefined {
  const error = document.errors[0] ?? document.warnings[0];
  if (error) {
    const cause = error.code.toLowerCase().replaceAll('_', ' ');
    const mistake = PASTING_MISTAKES.find(([pattern]) => pattern.test(source))?.[1];
    const cure = mistake ?? (/alias|tag|scalar start/.test(cause) ? QUOTE_IT : '');
    const hint = cure && `; ${cure}`;
    return { offset: error.pos[0], problem: `not valid JSON or YAML (${cause})${hint}` };
  }
  let fault: ReturnType<typeof findFault>;
  visit(document, {
    Alias(_, alias) {
      if (!alias.resolve(document)) fault ??= { offset: alias.range?.[0] ?? 0, problem: QUOTE_IT };
    },
    // `jwt-secret: #x1` is valid YAML for "no secret", which would open every channel.
    Pair(_, { key, value }) {
      if (!isScalar(key) || !isScalar(value) || value.source !== '') return;
      const option = findKey(String(key.value));
      if (option && schema[option].kind.mask && (value.anchor || /^\S/.test(value.comment ?? ''))) {
        fault ??= { offset: key.range?.[0] ?? 0, problem: `${key.value} is empty; ${QUOTE_IT}` };
      }
    },
  });
  return fault;
}
