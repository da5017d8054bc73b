import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { makeCertificate } from '../support/certificate.js';
import { CLI, startCommand } from '../support/command.js';
import { startPrivateRedis } from '../support/redis.js';
import type { Size } from './sizes.js';

export const SECRET = 'a-secret-for-the-soak';
export const HEAP_MIB = 512;
export const LINGER_SECONDS = 1;

/** The second is what docs/limits.md advises for a small machine. */
const NODE_FLAGS = [
  `--max-old-space-size=${HEAP_MIB}`,
  ...(availableParallelism() <= 2 ? ['--v8-pool-size=1'] : []),
];

const MAX_BATCH = 10_000;
const RETAINED = 'user.*,news,old.*,room.*,recent';
const PROBE = pathToFileURL(join(import.meta.dirname, 'probe.js')).href;

export type Target = Awaited<ReturnType<typeof startTarget>>;

/** The built command on a Redis of its own, with TLS, HTTP/2 and WebSockets. `onStop` is given what to undo. */
export async function startTarget(size: Size, onStop: (task: () => unknown) => void) {
  const certificate = await makeCertificate();
  onStop(certificate.remove);
  const redis = await startPrivateRedis(['appendonly no']);
  onStop(redis.stop);
  const flags = {
    broker: 'redis',
    'redis-url': redis.url,
    'http-secret': SECRET,
    retain: RETAINED,
    linger: LINGER_SECONDS,
    'history-bytes': size.historyBytes,
    'max-total-buffer-bytes': size.maxTotalBufferBytes,
    'stall-timeout': size.stallTimeout,
    'ssl-port': 0,
    'ssl-cert': certificate.certFile,
    'ssl-key': certificate.keyFile,
    'push-stream-routes': JSON.stringify([{ path: '/ws', subscriber: 'websocket' }]),
  };
  const command = await startCommand(
    [
      '--use-ssl',
      '--wildcards',
      '--push-stream',
      ...Object.entries(flags).map(([name, value]) => `--${name}=${value}`),
    ],
    {
      command: [process.execPath, ...NODE_FLAGS, '--expose-gc', '--import', PROBE, CLI],
    },
  );
  onStop(() => command.stop());
  const { url, port } = command;
  const tlsUrl: string = command.logs().find(({ msg }) => msg === 'listening').tlsUrl;
  await command.until(async () => (await fetch(`${url}/ready`)).ok);
  const headers = { Authorization: `Bearer ${SECRET}` };

  return {
    command,
    redisUrl: redis.url,
    url,
    port,
    tlsUrl,
    tlsPort: Number(new URL(tlsUrl).port),
    ca: certificate.cert,

    /** Publishes `count` messages, in as few batches as will fit. */
    async publish(count: number, make: (index: number) => { channel: string; message: string }) {
      for (let index = 0; index < count; ) {
        const batch: ReturnType<typeof make>[] = [];
        for (let bytes = 0; index < count && batch.length < MAX_BATCH && bytes < 2_000_000; ) {
          batch.push(make(index++));
          bytes += batch[batch.length - 1].message.length;
        }
        const response = await fetch(`${url}/publish`, {
          method: 'POST',
          headers,
          body: JSON.stringify(batch),
        });
        const answer = await response.text();
        if (!response.ok) throw new Error(`a publish got ${response.status}: ${answer}`);
      }
    },

    async metric(name: string): Promise<number> {
      const text = await (await fetch(`${url}/metrics`, { headers })).text();
      const line = text.split('\n').find((line) => line.startsWith(`fanwire_${name} `));
      if (!line) throw new Error(`/metrics has no ${name}`);
      return Number(line.split(' ').at(-1));
    },

    /** Collects garbage in the node, and gives what `probe.js` reports. */
    async probe(): Promise<{ liveBytes: number; peakResidentBytes: number; longestStallMs: number }> {
      const reports = () => command.logs().filter(({ msg }) => msg === 'probe');
      const before = reports().length;
      command.child.kill('SIGUSR2');
      await command.until(() => reports().length > before);
      return reports()[before];
    },
  };
}
