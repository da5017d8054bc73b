import { readFileSync } from 'node:fs';
import type { Server as HttpServer, RequestListener } from 'node:http';
import { createServer as createHttp2Server } from 'node:http2';
import { createServer, type Server } from 'node:tls';
import { ConfigError } from '../../config/error.js';
import { documentToUtf8 } from './charset.js';
import { IDLE_TIMEOUT_MS, maxHeadBytes } from './plain-server.js';

export interface SecureOptions {
  sslCert: string;
  sslKey: string;
  keepAlive: number;
  maxBufferBytes: number;
  maxChannelsPerConnection: number;
}

const HANDSHAKE_TIMEOUT_MS = 10_000;
const MAX_STREAMS_PER_SESSION = 1000;

/** TLS, with HTTP/2 for those who ask. The others go to the plain server, so that its limits hold for them. */
export function createSecureServer(
  handle: RequestListener,
  plain: HttpServer,
  options: SecureOptions,
): Server {
  const http2 = createHttp2Server({
    settings: {
      maxConcurrentStreams: MAX_STREAMS_PER_SESSION,
      maxHeaderListSize: Math.min(maxHeadBytes(options.maxChannelsPerConnection), 2 ** 24 - 1),
    },
    // In megabytes. Over it a session takes no new stream, so it must hold several slow readers' backlogs.
    maxSessionMemory: 16 + Math.ceil((8 * options.maxBufferBytes) / 1e6),
  });
  http2.on('request', handle as never).on('session', (session) => {
    session.setTimeout(Math.min(IDLE_TIMEOUT_MS + options.keepAlive * 1000, 2 ** 31 - 1));
  });
  const [cert, key] = [readPem(options.sslCert, '--ssl-cert'), readPem(options.sslKey, '--ssl-key')];
  try {
    return createServer(
      {
        cert,
        key,
        minVersion: 'TLSv1.2',
        ALPNProtocols: ['h2', 'http/1.1'],
        handshakeTimeout: HANDSHAKE_TIMEOUT_MS,
        noDelay: true,
      },
      (socket) => (socket.alpnProtocol === 'h2' ? http2 : plain).emit('connection', socket),
    ).on('tlsClientError', (_, socket) => socket.destroy());
  } catch (error) {
    throw new ConfigError(`--ssl-cert and --ssl-key must be a pair, in PEM: ${(error as Error).message}`);
  }
}

function readPem(path: string, flag: string): Buffer {
  try {
    return documentToUtf8(readFileSync(path), '');
  } catch (error) {
    throw new ConfigError(`${flag} cannot be read: ${(error as Error).message}`);
  }
}
