import { isatty } from 'node:tty';
import type { CommandConfig } from '../../config/load.js';
import { keepHeapSmall } from '../base/internals/heap.js';
import { createLog } from '../base/log.js';
import { Reloads } from './reloads.js';
import { logStart } from './start-message.js';

/** Runs the server until a signal, or a fault that waiting cannot cure, ends it. */
export async function serve({ options, warnings, secretFiles }: CommandConfig): Promise<void> {
  const log = createLog(options.logLevel);
  let stop = (_isUrgent: boolean): unknown => process.exit(0);
  process.on('SIGTERM', () => stop(false)).on('SIGINT', () => stop(true));
  const reloads = new Reloads(secretFiles);
  const hadTerminal = isatty(2);
  // The same signal says that the terminal has been closed.
  process.on('SIGHUP', () => (hadTerminal && !isatty(2) ? stop(true) : reloads.request()));
  // Before the server's code is loaded, which would grow the heap.
  if (options.fastPath) keepHeapSmall();
  const { buildServer } = await import('../server/build.js');
  const workers =
    options.workers > 1 ? new (await import('../server/workers/pool.js')).WorkerPool(log) : undefined;
  const server = await buildServer(options, log, options.app, {
    readWorkers: workers?.read,
    workersChannels: workers?.channels,
    countSubscribers: workers?.countSubscribers,
  });
  stop = async (isUrgent) => {
    log.info({}, 'shutting down');
    workers?.leave();
    if (!isUrgent) await server.leave();
    await workers?.close();
    await server.close();
  };
  const addresses = await server.listen(workers);
  const { access, hub } = server.parts;
  for (const warning of warnings({ hasAuthorizer: access.hasAuthorizer, brokerKind: hub.input.kind }))
    log.warn({}, warning);
  await workers?.start(server.parts);
  reloads.begin(server, workers);
  await Promise.race([server.start().then(() => logStart(server, addresses)), server.closed]);
  await server.closed;
}
