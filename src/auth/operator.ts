import { timingSafeEqual } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import { BlockList, isIPv6 } from 'node:net';
import type { Context } from 'koa';
import { Refusal } from '../refusal.js';
import { bearerOf } from './credentials.js';
import { peerAddress } from './peer.js';

interface OperatorOptions {
  httpSecret: string;
  trustedPeers: readonly string[];
}

export const LOOPBACK = ['127.0.0.0/8', '::1'];

const FORWARDING_HEADER = /^(?:forwarded|via|x-real-ip|x-forwarded-.*)$/;
const LOOPBACK_HOST = /^(?:(?:.+\.)?localhost\.?|127(?:\.\d{1,3}){3}|0\.0\.0\.0|\[::1?\])(?::\d+)?$/i;

/** Decides who may publish and see the server's data: holders of the secret or, with none set, trusted peers. */
export class Operator {
  private readonly secret: Buffer;
  private readonly peers = new BlockList();

  constructor({ httpSecret, trustedPeers }: OperatorOptions) {
    this.secret = Buffer.from(httpSecret.trim());
    this.trust(trustedPeers);
  }

  /** Takes addresses and ranges. */
  trust(peers: readonly string[]): void {
    for (const peer of peers) {
      const [address = '', bits] = peer.split('/');
      if (bits) this.peers.addSubnet(address, Number(bits), familyOf(address));
      else this.peers.addAddress(address, familyOf(address));
    }
  }

  get hasSecret(): boolean {
    return this.secret.length > 0;
  }

  /** Throws unless the request is an operator's. `key` is one that came in the body. */
  require(ctx: Context, key?: string): void {
    const refusal = this.judge(ctx, key);
    if (refusal) throw refusal;
  }

  judge(ctx: Context, key?: string): Refusal | undefined {
    if (this.hasSecret) {
      const keys = keysOf(ctx, key);
      if (keys.some((given) => this.isSecret(given))) return undefined;
      const cause = keys.length > 0 ? 'the secret is wrong' : 'the secret is missing';
      return new Refusal(
        401,
        `${cause}: send the value of --http-secret as "key" or as "Authorization: Bearer"`,
      );
    }
    const address = peerAddress(ctx.req.socket);
    const doubt = this.trusts(address)
      ? doubtAbout(address, ctx.headers)
      : `${address} is not a trusted peer`;
    if (!doubt) return undefined;
    return new Refusal(
      403,
      `${doubt}: set --http-secret and send it as "key", or name a direct caller's address in --trusted-peers`,
    );
  }

  /** Takes the same time whatever part of the secret, or of its length, is right. */
  isSecret(given: string): boolean {
    const bytes = Buffer.from(given.trim());
    const sameLength = bytes.length === this.secret.length;
    return timingSafeEqual(sameLength ? bytes : this.secret, this.secret) && sameLength && this.hasSecret;
  }

  trusts(address: string): boolean {
    return this.peers.check(address, familyOf(address));
  }
}

/** What a request offers as the secret, or as a token to publish with. */
export function keysOf(ctx: Context, bodyKey?: string): string[] {
  const keys = [
    bearerOf(ctx.headers.authorization),
    bodyKey,
    new URLSearchParams(ctx.querystring).get('key'),
  ];
  return keys.filter((key): key is string => Boolean(key));
}

/** Says why a request from a trusted address may really be someone else's. */
function doubtAbout(address: string, headers: IncomingHttpHeaders): string | undefined {
  if (Object.keys(headers).some((name) => FORWARDING_HEADER.test(name)))
    return 'the request came through a proxy';
  const host = String(headers.host ?? headers[':authority'] ?? '').toLowerCase();
  if (headers.origin !== undefined && headers.origin.toLowerCase().replace(/^https?:\/\//, '') !== host) {
    return 'the request came from a page of another origin';
  }
  // A page whose name was pointed at loopback has the right Origin, but not a local Host.
  const isLoopback = address.startsWith('127.') || address === '::1';
  return isLoopback && host !== '' && !LOOPBACK_HOST.test(host)
    ? 'the request names a foreign Host'
    : undefined;
}

function familyOf(address: string): 'ipv4' | 'ipv6' {
  return isIPv6(address) ? 'ipv6' : 'ipv4';
}
