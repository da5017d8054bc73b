import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { ownCopy } from '../../brokers/topic.js';
import type { Options } from '../../config/schema.js';
import { AddressSet } from './address-set.js';

/** Of `X-Forwarded-For`, only the end is read: room for twenty proxies or more. */
const MAX_FORWARDED_CHARS = 1024;
/** An IPv6 address with a zone and a port. */
const MAX_ADDRESS_CHARS = 64;
/** A Unix socket has no address, and is as local as loopback. */
const UNIX_SOCKET_ADDRESS = '127.0.0.1';

/** The address at the other end of a socket. */
export function peerAddress(socket: Socket): string {
  const address = socket.remoteAddress ?? (socket.destroyed || socket.localPort ? '' : UNIX_SOCKET_ADDRESS);
  return unmapped(address);
}

/** Finds a client's address behind the proxies that are trusted. */
export class TrustedProxies {
  private readonly trusted: AddressSet;

  constructor(private readonly options: Pick<Options, 'trustProxy' | 'trustedProxies'>) {
    this.trusted = new AddressSet(options.trustedProxies);
  }

  /** Each proxy adds its caller to `X-Forwarded-For`. Anyone may have written the entries before a trusted one. */
  clientAddress(req: IncomingMessage): string {
    let address = peerAddress(req.socket);
    if (!this.options.trustProxy && !this.trusted.has(address)) return address;
    const entries = String(req.headers['x-forwarded-for'] ?? '').slice(-MAX_FORWARDED_CHARS);
    for (const entry of entries.split(',').reverse()) {
      const caller = addressIn(entry);
      if (caller === '') break;
      address = caller;
      if (!this.trusted.has(address)) break;
    }
    return address;
  }
}

function addressIn(entry: string): string {
  const text = entry.trim().slice(0, MAX_ADDRESS_CHARS).toLowerCase();
  // nginx writes this for a caller on a Unix socket. A visitor who writes it gains no more than by writing 127.0.0.1.
  if (text === 'unix:') return UNIX_SOCKET_ADDRESS;
  // Some proxies add the port, which would make every connection a new client.
  return ownCopy(unmapped(text.replace(/^([\d.]+):\d+$|^\[(.+)\](?::\d+)?$/, '$1$2')));
}

/** A listener on both families reports an IPv4 client in IPv6's notation. */
function unmapped(address: string): string {
  return address.startsWith('::') ? address.replace(/^::ffff:(?=\d+\.)/i, '') : address;
}
