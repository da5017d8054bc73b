import { readFileSync } from 'node:fs';

/** The PEM text of `--redis-ca-file`; with no file, Node's own authorities apply. */
export function readAuthorities(file: string): string | undefined {
  if (!file) return undefined;
  let bytes: Buffer;
  try {
    bytes = readFileSync(file);
  } catch (error) {
    throw new Error(`cannot read --redis-ca-file: ${(error as Error).message}`);
  }
  const pem = new TextDecoder(bytes[0] === 0xff ? 'utf-16le' : 'utf-8').decode(bytes);
  if (!pem.includes('CERTIFICATE-----'))
    throw new Error(`--redis-ca-file ${file} holds no certificate in PEM`);
  return pem;
}
