import { createPrivateKey, createPublicKey, type KeyObject } from 'node:crypto';
import { ConfigError } from '../../../config/error.js';
import { readTextFile } from '../../../config/file.js';

const PEM_BLOCK = /-----BEGIN ([A-Z\d ]*(?:KEY|CERTIFICATE))-----([^-]*)-----END \1-----/g;
const MIN_RSA_BITS = 2048;
const BY_CURVE: Record<string, string[]> = {
  prime256v1: ['ES256'],
  secp384r1: ['ES384'],
  secp521r1: ['ES512'],
};

/** The algorithms that a kind of key is for, the usual one first. */
export function algorithmsOf({
  asymmetricKeyType: type,
  asymmetricKeyDetails: details,
}: KeyObject): string[] {
  if (type === 'ed25519') return ['EdDSA', 'Ed25519'];
  if (type === 'ec') return BY_CURVE[details?.namedCurve ?? ''] ?? [];
  const isStrongRsa = type === 'rsa' && (details?.modulusLength ?? 0) >= MIN_RSA_BITS;
  return isStrongRsa ? ['RS256', 'RS384', 'RS512', 'PS256', 'PS384', 'PS512'] : [];
}

/** The keys of a PEM file; certificates count as public keys. Several let an old and a new key overlap. */
export function readKeyFile(path: string, type: 'public' | 'private', flag: string): KeyObject[] {
  const wrong = (problem: string): Error => new ConfigError(`${flag} ${path}: ${problem}`);
  // A key that has been through a variable or a JSON file has lost its line breaks, or has them escaped.
  const blocks = [
    ...readTextFile(path, `${flag} file`)
      .replace(/\\[rn]/g, '')
      .matchAll(PEM_BLOCK),
  ];
  if (blocks.length === 0) throw wrong(`holds no key in PEM ("-----BEGIN ${type.toUpperCase()} KEY-----")`);
  return blocks.map(([, label = '', base64 = '']) => {
    if (label.includes('PRIVATE') !== (type === 'private')) {
      throw wrong(
        type === 'private'
          ? 'holds a public key, which cannot sign'
          : 'holds a private key; give only its public half, from `openssl pkey -pubout`',
      );
    }
    const pem = `-----BEGIN ${label}-----\n${base64.replace(/\s/g, '').replace(/.{1,64}/g, '$&\n')}-----END ${label}-----\n`;
    let key: KeyObject;
    try {
      key = type === 'private' ? createPrivateKey(pem) : createPublicKey(pem);
    } catch {
      throw wrong('holds a key that is damaged or encrypted');
    }
    if (algorithmsOf(key).length > 0) return key;
    throw wrong(`the key must be RSA of ${MIN_RSA_BITS} bits or more, P-256, P-384, P-521 or Ed25519`);
  });
}
