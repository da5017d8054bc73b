import { type IncomingMessage, type RequestListener, type Server, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { destroy } from './socket.js';

interface Upgrade {
  socket: Socket;
  /** What the client sent after its request. */
  head: Buffer;
}

const upgrades = new WeakMap<ServerResponse, Upgrade>();

/** Sends WebSocket handshakes through the routes like any request. A route answers, or calls `takeUpgrade`. */
export function routeUpgrades(server: Server, handle: RequestListener): void {
  // Newer releases of Node ask this, and need it, as they go on parsing the body of an upgrade.
  Object.assign(server, { shouldUpgradeCallback: isHandshake });
  server.on('upgrade', (req: IncomingMessage, socket: Socket, head: Buffer) => {
    if (!isHandshake(req)) {
      // Node has stopped parsing, body and all. Java and curl offer h2c like this on ordinary requests.
      socket.unshift(Buffer.concat([headWithoutUpgrade(req), head]));
      server.emit('connection', socket);
      return;
    }
    socket.on('error', destroy).on('end', destroy);
    const res = new ServerResponse(req);
    res.shouldKeepAlive = false;
    try {
      res.assignSocket(socket);
    } catch {
      // It was pipelined behind a response that has not ended.
      socket.destroy();
      return;
    }
    upgrades.set(res, { socket, head });
    res.on('finish', () => socket.destroySoon());
    handle(req, res);
  });
}

/** The socket of a handshake, which the response then has no more to do with. */
export function takeUpgrade(res: ServerResponse): Upgrade | undefined {
  const upgrade = upgrades.get(res);
  if (!upgrade) return undefined;
  upgrades.delete(res);
  res.detachSocket(upgrade.socket);
  upgrade.socket.off('end', destroy);
  return upgrade;
}

function isHandshake({ method, headers }: IncomingMessage): boolean {
  return method === 'GET' && headers.upgrade?.toLowerCase() === 'websocket';
}

function headWithoutUpgrade({ method, url, httpVersion, rawHeaders }: IncomingMessage): Buffer {
  let head = `${method} ${url} HTTP/${httpVersion}\r\n`;
  for (let index = 0; index < rawHeaders.length; index += 2) {
    const name = rawHeaders[index] as string;
    if (name.toLowerCase() !== 'upgrade') head += `${name}: ${rawHeaders[index + 1]}\r\n`;
  }
  return Buffer.from(`${head}\r\n`, 'latin1');
}
