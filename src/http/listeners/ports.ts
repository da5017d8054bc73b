import { once } from 'node:events';
import { chmodSync, lstatSync, rmSync } from 'node:fs';
import { type AddressInfo, connect, createServer, isIPv6, type Server, type Socket } from 'node:net';
import type { Options } from '../../../config/schema.js';
import { interceptAccepts } from '../../base/internals/accepted-socket.js';
import { noteArrival } from '../../base/pacing.js';
import { AcceptQueue } from './accept-queue.js';

/** `unread` is what has been taken from the socket already, a character a byte. */
export type Accept = (socket: Socket, isSecure: boolean, unread?: string) => void;

/** Where connections go. */
export interface ConnectionTarget {
  accept: Accept;
  /** Only a target that passes sockets to other processes has this, and it gets them unread. */
  isBackedUp?(): boolean;
}

export interface Addresses {
  /** `http://host:port`, or `unix:PATH`. */
  url: string;
  port: number;
  tlsUrl: string | undefined;
}

export interface Listeners extends Addresses {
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

export async function listen({ accept, isBackedUp }: ConnectionTarget, options: Options): Promise<Listeners> {
  const paused = isBackedUp !== undefined;
  const serverFor = (isSecure: boolean): Server =>
    createServer({ pauseOnConnect: paused }, (socket) => {
      noteArrival();
      accept(socket, isSecure);
    });
  const [plain, secure] = [serverFor(false), serverFor(true)];
  const queue = new AcceptQueue(isBackedUp ?? (() => false));
  const close = (): void => {
    queue.close();
    plain.close();
    secure.close();
  };
  try {
    const url = await bind(plain, 'http', options.listen, options.port, '--listen and --port');
    const tlsUrl = options.useSsl
      ? await bind(secure, 'https', options.sslListen, options.sslPort, '--ssl-listen and --ssl-port')
      : undefined;
    for (const address of [url, tlsUrl]) {
      if (options.socketMode && address?.startsWith('unix:'))
        chmodSync(address.slice('unix:'.length), options.socketMode);
    }
    if (options.fastPath) {
      interceptAccepts(plain, queue.enter, (socket, unread) => accept(socket, false, unread));
    }
    // A failed accept, as when files run out, costs that one client its attempt.
    for (const server of [plain, secure]) server.on('error', () => {});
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
