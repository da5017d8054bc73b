import type { Server as HttpServer, RequestListener } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { createServer, type SecureContextOptions, type Server } from 'node:tls';
import { rawSocketOf } from '../../base/internals/connections.js';
import { paceEnd } from '../../base/internals/socket-ends.js';
import { SharedLimit } from '../../base/shared-limit.js';
import { HANDSHAKE_TIMEOUT_MS, MAX_TLS_HANDSHAKES, withinFileLimit } from '../limits.js';
import type { ListenerParts } from '../server-parts.js';
import { HandshakeQueue } from './handshake-queue.js';
import { createHttp2Server } from './http2-server.js';
import type { KeptTotal } from './kept-memory.js';

/** Takes TLS connections. HTTP/2 is for those who ask; the others go to the plain server and its limits. */
export function createSecureServer(
  handle: RequestListener,
  plain: HttpServer,
  parts: ListenerParts,
  kept: KeptTotal,
): { accept(socket: Socket): void; delayedPublishes: ReadonlySet<Duplex> } {
  const { server: http2, delayedPublishes } = createHttp2Server(handle, parts, kept);
  const handshakes = new SharedLimit<Socket>(
    withinFileLimit(MAX_TLS_HANDSHAKES, 1 / 8),
    HANDSHAKE_TIMEOUT_MS,
    (socket) => socket.destroy(),
  );
  function handshakeEnded(this: Socket): void {
    handshakes.release(this.off('close', handshakeEnded));
    queue.forget(this);
  }
  const queue = new HandshakeQueue((socket) => server.emit('connection', socket));
  const server = createTlsServer(parts)
    .on('secureConnection', (socket) => {
      handshakeEnded.call(rawSocketOf(socket));
      if (parts.options.fastPath) paceEnd(socket);
      (socket.alpnProtocol === 'h2' ? http2 : plain).emit('connection', socket);
    })
    .on('tlsClientError', (_, socket) => socket.destroy());
  const accept = (socket: Socket): void => {
    queue.add(socket);
    handshakes.hold(socket.on('close', handshakeEnded));
  };
  return { accept, delayedPublishes };
}

function createTlsServer({ keyFiles, onReload }: ListenerParts): Server {
  // A new context forgets every setting that it is not given again.
  const context = (): SecureContextOptions => ({ ...keyFiles.certificate, minVersion: 'TLSv1.2' });
  const server = createServer({ ...context(), ALPNProtocols: ['h2', 'http/1.1'], noDelay: true });
  onReload(() => server.setSecureContext(context()));
  return server;
}
