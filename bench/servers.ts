import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { CLI } from '../test/support/command.js';
import { requireBinary } from '../test/support/packages.js';
import { accepts, freePort } from '../test/support/ports.js';
import { startProcess } from '../test/support/process.js';

export const SERVER_CORE = '0';
export const LOAD_CORE = '1';

export type ServerName = 'Fanwire' | 'Nchan' | 'better-sse' | 'sse-channel' | 'floor';

export interface Running {
  port: number;
  /** The process that serves. */
  pid: number;
  subscribePath: string;
  publishPath: string;
  stop(): Promise<unknown>;
}

export const SECRET = 'bench';

const scratch = mkdtempSync(join(tmpdir(), 'fanwire-bench-'));
process.on('exit', () => rmSync(scratch, { recursive: true, force: true }));

export const LOAD = join(scratch, 'load');
const FLOOR = join(scratch, 'floor');

export async function prepare(): Promise<void> {
  const cc = await requireBinary('cc', 'gcc', 'libc6-dev');
  await requireBinary('nginx', 'nginx', 'libnginx-mod-nchan');
  // A library is no executable, so its package is asked for by itself.
  try {
    readFileSync('/usr/lib/nginx/modules/ngx_nchan_module.so');
  } catch {
    throw new Error('The benchmark needs Nchan. Run: sudo apt-get install -y libnginx-mod-nchan');
  }
  execFileSync(cc, ['-O2', '-o', LOAD, join(import.meta.dirname, 'load.c')]);
  execFileSync(cc, ['-O2', '-o', FLOOR, join(import.meta.dirname, 'peers/floor.c')]);
}

/** Starts a fresh server on its own core. `flags` are for Fanwire. */
export async function startServer(name: ServerName, flags: string[] = []): Promise<Running> {
  const port = await freePort();
  const server = startProcess('taskset', ['-c', SERVER_CORE, ...(await commandOf(name, port, flags))]);
  const children = (): string => readFileSync(`/proc/${server.pid}/task/${server.pid}/children`, 'utf8');
  await server.until(name === 'Fanwire' ? /"msg":"listening"/ : () => accepts(port));
  if (name === 'Nchan') await server.until(() => children() !== '');
  const isOurs = name === 'Fanwire';
  return {
    port,
    pid: name === 'Nchan' ? Number.parseInt(children(), 10) : server.pid,
    subscribePath: isOurs ? '/sse?channels=%s' : '/sub/%s',
    publishPath: isOurs ? `/publish/%s?key=${SECRET}` : '/pub/%s',
    stop: () => server.stop(),
  };
}

async function commandOf(name: ServerName, port: number, flags: string[]): Promise<string[]> {
  if (name === 'Fanwire')
    return [process.execPath, CLI, `--port=${port}`, `--http-secret=${SECRET}`, ...flags];
  if (name === 'floor') return [FLOOR, String(port)];
  if (name !== 'Nchan')
    return [process.execPath, join(import.meta.dirname, 'peers/library.js'), name, String(port)];
  const config = readFileSync(join(import.meta.dirname, 'peers/nchan.conf'), 'utf8');
  writeFileSync(join(scratch, 'nchan.conf'), config.replace(':PORT', `:${port}`));
  return [await requireBinary('nginx'), '-p', scratch, '-c', join(scratch, 'nchan.conf')];
}
