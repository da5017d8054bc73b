import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { CLI } from '../test/support/command.js';
import { requireBinary } from '../test/support/packages.js';
import { accepts, freePort } from '../test/support/ports.js';
import { startProcess } from '../test/support/process.js';
import type { Feeder } from './feeders.js';
import { BUN, certificate, FLOOR, scratch } from './programs.js';

export const SERVER_CORE = '0';
export const LOAD_CORE = '1';

export const SECRET = 'bench-0123456789abcdef0123456789abcdef';

/** These are measured on each Node that is given. */
export const ON_EACH_NODE = [
  'Fanwire',
  'bare node:http',
  'bare node:http with history',
  'bare Koa',
  'bare node:tls',
  'bare amqplib',
  'bare amqplib with history',
] as const;
export type ServerName =
  (typeof ON_EACH_NODE)[number] | 'Nchan' | 'Bun' | 'better-sse' | 'sse-channel' | 'bare C';

export interface Settings {
  node?: string;
  /** For Fanwire. */
  flags?: string[];
  hasTls?: boolean;
  feeder?: Feeder | undefined;
}

export interface Running {
  port: number;
  tlsPort: number;
  /** The process that serves. */
  pid: number;
  subscribePath: string;
  publishPath: string;
  stop(): Promise<unknown>;
}

/** Starts a fresh server on its own core. */
export async function startServer(name: ServerName, settings: Settings = {}): Promise<Running> {
  const port = await freePort(2);
  const server = startProcess('taskset', ['-c', SERVER_CORE, ...(await commandOf(name, port, settings))]);
  const children = (): string => readFileSync(`/proc/${server.pid}/task/${server.pid}/children`, 'utf8');
  const isOurs = name === 'Fanwire';
  await server.until(isOurs ? /"msg":"listening"/ : () => accepts(port));
  if (name === 'Nchan') await server.until(() => children() !== '');
  return {
    port,
    tlsPort: port + 1,
    pid: name === 'Nchan' ? Number.parseInt(children(), 10) : server.pid,
    subscribePath: isOurs ? '/sse?channels=%s' : '/sub/%s',
    publishPath: isOurs ? '/publish/%s' : '/pub/%s',
    stop: () => server.stop(),
  };
}

async function commandOf(name: ServerName, plainPort: number, settings: Settings): Promise<string[]> {
  const { node = process.execPath, flags = [], hasTls, feeder } = settings;
  const { certFile, keyFile } = certificate;
  const [port, tlsPort] = [String(plainPort), String(plainPort + 1)];
  const peer = (file: string): string => join(import.meta.dirname, 'peers', file);
  switch (name) {
    case 'Fanwire': {
      const tls = ['--use-ssl', `--ssl-port=${tlsPort}`, `--ssl-cert=${certFile}`, `--ssl-key=${keyFile}`];
      return [node, CLI, `--port=${port}`, `--http-secret=${SECRET}`, ...(hasTls ? tls : []), ...flags];
    }
    case 'Nchan': {
      const values = { PLAIN_PORT: port, TLS_PORT: tlsPort, CERTIFICATE_FILE: certFile, KEY_FILE: keyFile };
      const config = Object.entries(values).reduce(
        (text, [word, value]) => text.replace(word, value),
        readFileSync(peer('nchan.conf'), 'utf8'),
      );
      writeFileSync(join(scratch, 'nchan.conf'), config);
      return [await requireBinary('nginx'), '-p', scratch, '-c', join(scratch, 'nchan.conf')];
    }
    case 'Bun':
      return [BUN, peer('bun.js'), port, ...(hasTls ? [tlsPort, certFile, keyFile] : [])];
    case 'bare C':
      return [FLOOR, port];
    case 'bare node:http':
      return [node, peer('bare-http.js'), port];
    case 'bare node:http with history':
      return [node, peer('bare-http.js'), port, 'history'];
    case 'bare Koa':
      return [node, peer('bare-koa.js'), port];
    case 'bare node:tls':
      return [node, peer('bare-tls.js'), port, tlsPort, certFile, keyFile];
    case 'bare amqplib with history':
      return [node, peer('bare-amqp.js'), port, feeder?.url ?? '', feeder?.exchange ?? '', 'history'];
    case 'bare amqplib':
      return [node, peer('bare-amqp.js'), port, feeder?.url ?? '', feeder?.exchange ?? ''];
    default:
      return [node, peer('library.js'), name, port];
  }
}
