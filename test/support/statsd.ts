import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { accepts, freePort } from './ports.js';
import { startProcess } from './process.js';

/** A private statsd daemon. It does not flush within a test, so its counters hold all that was sent. */
export async function startStatsd(protocol: 'tcp' | 'udp') {
  const port = await freePort(2);
  const folder = await mkdtemp(join(tmpdir(), 'fanwire-statsd-'));
  const file = join(folder, 'config.json');
  const config = {
    servers: [{ server: `./servers/${protocol}`, address: '127.0.0.1', port }],
    mgmt_address: '127.0.0.1',
    mgmt_port: port + 1,
    flushInterval: 3_600_000,
    backends: ['./backends/console'],
  };
  await writeFile(file, JSON.stringify(config));
  const daemon = startProcess(process.execPath, [
    // statsd calls util.log, which Node 23 removed.
    '--import=data:text/javascript,import util from "node:util"; util.log ??= console.log;',
    createRequire(import.meta.url).resolve('statsd/stats.js'),
    file,
  ]);
  await daemon.until(() => accepts(port + 1));

  return {
    port,
    /** Asks the management port, which answers with an inspected object. */
    async read(kind: 'gauges' | 'counters'): Promise<Record<string, number>> {
      const socket = connect(port + 1, '127.0.0.1').setEncoding('utf8');
      socket.write(`${kind}\n`);
      let answer = '';
      for await (const text of socket) {
        answer += text;
        if (answer.includes('\nEND\n')) break;
      }
      const pairs = [...answer.matchAll(/'([^']*)': ([^\s,]+)/g)];
      return Object.fromEntries(pairs.map(([, name, value]) => [name, Number(value)]));
    },
    async stop() {
      await daemon.stop('SIGKILL');
      await rm(folder, { recursive: true, force: true });
    },
  };
}
