import { once } from 'node:events';
import { lstatSync, rmSync } from 'node:fs';
import type { RequestListener } from 'node:http';
import { type AddressInfo, connect, isIPv6, type Server, type Socket } from 'node:net';
import type { Counters } from '../stats/counters.js';
import { createPlainServer } from './plain-server.js';
import type { SecureOptions } from './secure-server.js';

export interface ListenOptions extends SecureOptions {
  listen: string;
  port: number;
  useSsl: boolean;
  sslListen: string;
  sslPort: number;
}

export interface Addresses {
  /** `http://host:port`, or `unix:PATH`. */
  url: string;
  port: number;
  tlsUrl: string | undefined;
}

export interface Listeners extends Addresses {
  /** Stops listening and cuts every connection that the servers still have. */
  close(): void;
}

/** After a restart all clients come at once. The kernel lowers this to `somaxconn`. */
const ACCEPT_BACKLOG = 65_535;

const CURES: Record<string, string> = {
  EADDRINUSE: 'it is in use',
  EACCES: 'this user may not use it',
  EADDRNOTAVAIL: 'this machine does not have that address',
  ENOTFOUND: 'that name is not known',
};

export async function listen(
  handle: RequestListener,
  options: ListenOptions,
  counters: Counters,
): Promise<Listeners> {
  const plain = createPlainServer(handle, options.maxChannelsPerConnection, counters);
  const secure = options.useSsl
    ? (await import('./secure-server.js')).createSecureServer(handle, plain, options)
    : undefined;
  const secureSockets = new Set<Socket>();
  secure?.on('connection', (socket: Socket) => {
    secureSockets.add(socket.on('close', () => secureSockets.delete(socket)));
  });
  const close = (): void => {
    plain.close().closeAllConnections();
    secure?.close();
    for (const socket of secureSockets) socket.destroy();
  };
  try {
    const url = await bind(plain, 'http', options.listen, options.port, '--listen and --port');
    const tlsUrl =
      secure &&
      (await bind(secure, 'https', options.sslListen, options.sslPort, '--ssl-listen and --ssl-port'));
    return { url, port: (plain.address() as AddressInfo).port ?? 0, tlsUrl, close };
  } catch (error) {
    close();
    throw error;
  }
}

async function bind(
  server: Server,
  scheme: string,
  host: string,
  port: number,
  flags: string,
): Promise<string> {
  const path = /^unix:(.+)/.exec(host)?.[1];
  if (path) await removeStale(path);
  try {
    await once(
      server.listen({ ...(path ? { path } : { host, port }), backlog: ACCEPT_BACKLOG }),
      'listening',
    );
  } catch (error) {
    const { code = '', message } = error as NodeJS.ErrnoException;
    throw new Error(`cannot listen on ${path ?? `${host}:${port}`}: ${CURES[code] ?? message}; see ${flags}`);
  }
  if (path) return host;
  const bound = server.address() as AddressInfo;
  const reachable = { '0.0.0.0': '127.0.0.1', '::': '::1' }[bound.address] ?? bound.address;
  return `${scheme}://${isIPv6(reachable) ? `[${reachable}]` : reachable}:${bound.port}`;
}

/** A socket file outlives a process that was killed. One that still answers is left alone. */
async function removeStale(path: string): Promise<void> {
  if (!lstatSync(path, { throwIfNoEntry: false })?.isSocket()) return;
  const probe = connect(path);
  try {
    await once(probe, 'connect');
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ECONNREFUSED') rmSync(path, { force: true });
  }
  probe.destroy();
}
