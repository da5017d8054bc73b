import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll } from 'vitest';
import type { Config } from '../../config/load.js';

/** Gives a function that saves a file and returns its path. The files go when the test file ends. */
export function scratchFiles() {
  const folder = mkdtempSync(join(tmpdir(), 'fanwire-config-'));
  afterAll(() => rmSync(folder, { recursive: true }));
  let saved = 0;
  return (content: string | Uint8Array) => {
    const path = join(folder, `${saved++}.conf`);
    writeFileSync(path, content);
    return path;
  };
}

/** What a server with these options, and no `--app` module, warns of at its start. */
export function warningsFor({ options, warnings }: Config) {
  const { broker, jwtSecret, jwtPublicKey, jwtJwksUrl, authUrl, redisGrants } = options;
  return warnings({
    hasAuthorizer: Boolean(jwtSecret || jwtPublicKey || jwtJwksUrl || authUrl || redisGrants),
    brokerKind: broker === 'http' ? 'local' : /stream|postgres/.test(broker) ? 'log' : 'pubsub',
  });
}
