import type { RequestListener } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { paceEnd } from '../../base/internals/socket-ends.js';
import type { ListenerParts } from '../server-parts.js';
import { createHttp1Server } from './http1-server.js';
import { createKeptTotal } from './kept-memory.js';
import type { Accept } from './ports.js';

export interface HttpServers {
  accept: Accept;
  /** The HTTP/2 streams of publishes that had to wait their turn, until they close. */
  readonly delayedPublishes: Iterable<Duplex>;
  /** Cuts every connection that the servers still have. */
  close(): void;
}

/** The HTTP servers. They have no port: connections come from this process's listeners, or from the primary. */
export async function createHttpServers(
  handle: RequestListener,
  parts: ListenerParts,
  takesUpgrades: boolean,
): Promise<HttpServers> {
  const kept = createKeptTotal(parts);
  const plain = createHttp1Server(handle, parts, kept, takesUpgrades);
  const secure = parts.options.useSsl
    ? (await import('./tls-server.js')).createSecureServer(handle, plain, parts, kept)
    : undefined;
  // Node starts to enforce a server's timeouts on this event.
  plain.emit('listening');
  const secureSockets = new Set<Socket>();
  return {
    accept(socket, isSecure, unread) {
      if (unread) socket.unshift(Buffer.from(unread, 'latin1'));
      socket.setNoDelay(true);
      if (parts.options.fastPath) paceEnd(socket);
      // As the HTTP server's own sockets are, so that it decides what follows a client's end.
      socket.allowHalfOpen = !isSecure;
      if (isSecure) secureSockets.add(socket.on('close', () => secureSockets.delete(socket)));
      if (isSecure) secure?.accept(socket);
      else plain.emit('connection', socket);
    },
    delayedPublishes: secure?.delayedPublishes ?? [],
    close() {
      plain.close().closeAllConnections();
      for (const socket of secureSockets) socket.destroy();
    },
  };
}
