import { onTestFinished } from 'vitest';
import { type FanwireOptions, startServer } from '../../src/index.js';

/** Starts a quiet server on a free port. The caller closes it; inside a test, use `serve`. */
export function start(options: FanwireOptions = {}) {
  // TEST_FAST_PATH=0 runs the whole suite on Node's public calls.
  const fastPath = process.env.TEST_FAST_PATH !== '0';
  return startServer({ port: 0, sslPort: 0, logLevel: 'silent', fastPath, ...options });
}

/** A server that closes when the running test ends. */
export async function serve(options: FanwireOptions = {}) {
  const server = await start(options);
  onTestFinished(() => server.close());
  return server;
}

/** What `/stats` says: the subscribers of each channel. */
export async function statsOf({ url }: { url: string }) {
  return Object.fromEntries(await (await fetch(`${url}/stats`)).json());
}
