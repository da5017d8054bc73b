import { get } from 'node:http';
import { type ClientHttp2Session, connect as connectHttp2 } from 'node:http2';
import { connect, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { createParser } from 'eventsource-parser';
import type { Target } from './target.js';

export const requestFor = (path: string, method = 'GET', headers = '') =>
  `${method} ${path} HTTP/1.1\r\nHost: localhost\r\n${headers}\r\n`;

/** The connections of some bad clients, which end together. */
export class Crowd {
  private readonly members = new Set<{ destroy(): unknown }>();

  constructor(private readonly target: Target) {}

  /** Resolves when the bytes have been written, or the node has closed the socket. Nothing is read from it. */
  send(bytes: string | Buffer, port = this.target.port): Promise<Socket> {
    const socket = this.join(connect(port, '127.0.0.1'));
    return new Promise((resolve) => socket.write(bytes, () => resolve(socket)));
  }

  /** Sends a request, and resolves once the answer has held `awaited`. The rest is read and thrown away. */
  async ask(request: string, awaited: string): Promise<Socket> {
    const socket = await this.send(request);
    await hasRead(socket, awaited);
    return socket;
  }

  /** Resolves when the handshake is over, whatever its outcome. */
  tls(protocol = 'http/1.1'): Promise<Socket> {
    const { tlsPort: port, ca } = this.target;
    const socket = this.join(connectTls({ host: '127.0.0.1', port, ca, ALPNProtocols: [protocol] }));
    return new Promise((resolve) => {
      socket.on('secureConnect', () => resolve(socket)).on('close', () => resolve(socket));
    });
  }

  http2(): Promise<ClientHttp2Session> {
    const session = this.join(connectHttp2(this.target.tlsUrl, { ca: this.target.ca }));
    return new Promise((resolve) => {
      session.on('remoteSettings', () => resolve(session)).on('close', () => resolve(session));
    });
  }

  /** Reads a stream until it is live or has been refused, and leaves. */
  replay(query: string): Promise<{ status?: number; messages: number; gaps: number; cursor?: string }> {
    return new Promise((resolve, reject) => {
      const request = get(`${this.target.url}/sse?${query}`, { agent: false }, (response) => {
        const seen = { status: response.statusCode, messages: 0, gaps: 0 };
        const parser = createParser({
          onEvent({ event, id }) {
            if (event !== 'lastEventId') return void seen[event === 'missedevents' ? 'gaps' : 'messages']++;
            resolve({ ...seen, cursor: id });
            request.destroy();
          },
        });
        response.setEncoding('utf8').on('data', (text) => parser.feed(text));
        response.on('end', () => resolve(seen)).on('error', reject);
      });
      this.join(request).on('error', reject);
    });
  }

  leave(): void {
    for (const member of this.members) member.destroy();
    this.members.clear();
  }

  private join<Member extends NodeJS.EventEmitter & { destroy(): unknown }>(member: Member): Member {
    this.members.add(member);
    return member.on('error', () => {}).on('close', () => this.members.delete(member));
  }
}

/** Resolves with the last bytes read, once they hold the text. */
export function hasRead(socket: Socket, awaited: string): Promise<string> {
  return new Promise((resolve, reject) => {
    let tail = Buffer.alloc(0);
    const fail = () => reject(new Error(`the node closed a socket before it had sent "${awaited}"`));
    const look = (chunk: Buffer) => {
      const joint = Buffer.concat([tail, chunk.subarray(0, awaited.length)]);
      tail = Buffer.concat([tail, chunk.subarray(-awaited.length)]).subarray(-awaited.length);
      if (!joint.includes(awaited) && !chunk.includes(awaited)) return;
      socket.off('data', look).off('close', fail);
      resolve(chunk.toString('latin1'));
    };
    if (socket.destroyed) fail();
    socket.on('data', look).on('close', fail);
  });
}
