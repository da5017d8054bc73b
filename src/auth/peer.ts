import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';

/** The address at the other end of a socket. A Unix socket has none, and is as local as loopback. */
export function peerAddress(socket: Socket): string {
  const address = socket.remoteAddress ?? (socket.destroyed || socket.localPort ? '' : '127.0.0.1');
  return unmapped(address);
}

/** The client's address. Of `X-Forwarded-For` only the last entry is the proxy's word; a client writes the rest. */
export function clientAddress(req: IncomingMessage, trustProxy: boolean): string {
  const forwarded = trustProxy ? String(req.headers['x-forwarded-for'] ?? '') : '';
  const last = forwarded.slice(forwarded.lastIndexOf(',') + 1).trim();
  // Some proxies add the port, which would make every connection a new client.
  return unmapped(last.replace(/^([\d.]+):\d+$|^\[(.+)\](?::\d+)?$/, '$1$2')) || peerAddress(req.socket);
}

/** A listener on both families reports an IPv4 client in IPv6's notation. */
function unmapped(address: string): string {
  return address.replace(/^::ffff:(?=\d+\.)/i, '');
}
