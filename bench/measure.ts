import { setTimeout as sleep } from 'node:timers/promises';
import { startProcess } from '../test/support/process.js';
import { type Feeder, startFeeder } from './feeders.js';
import { LOAD, type Running, type ServerName, startServer } from './servers.js';
import type { Figure, Load, Work } from './works.js';

export type Figures = Partial<Record<Figure, number>>;

/** Time for a server to finish starting, or to close the last pass's connections. */
const SETTLE_MS = 500;

/** One run on a fresh server: a pass to warm it up, then the pass that counts. */
export async function measure(work: Work, name: ServerName): Promise<Figures> {
  const feeder = work.broker && (await startFeeder(work.broker));
  const server = await startServer(name, [...(work.flags ?? []), ...(feeder?.flags ?? [])]);
  const warmUp = { ...work, load: { ...work.load, messages: work.warmUp ?? work.load.messages } };
  try {
    // The floor never forgets a subscriber, and has nothing to warm.
    if (!work.isCold && name !== 'floor') await pass(warmUp, server, 'warm', feeder);
    return await pass(work, server, 'load', feeder);
  } finally {
    await server.stop();
    await feeder?.stop();
  }
}

async function pass(
  { load, window = 1 }: Work,
  server: Running,
  name: string,
  feeder?: Feeder,
): Promise<Figures> {
  await sleep(SETTLE_MS);
  const { port, pid, subscribePath: subscribe, publishPath: publish } = server;
  const settings = Object.entries({ ...load, port, pid, name, subscribe, publish });
  const env = Object.fromEntries(settings.map(([key, value]) => [key.toUpperCase(), String(value)]));
  const running = startProcess(LOAD, [], { env });
  if (feeder) {
    await running.until(/ready\n/);
    await feed(feeder, load, name, window);
  }
  if ((await running.exited) !== 0) throw new Error(running.output());
  return JSON.parse(running.output().replace('ready\n', ''));
}

/** Sends what load.c expects. */
async function feed(
  feeder: Feeder,
  { messages = 0, groups = 1 }: Load,
  name: string,
  window: number,
): Promise<void> {
  let sent = 0;
  const publisher = async (): Promise<void> => {
    while (sent < messages)
      await feeder.send(`${name}x${sent % groups}x0`, `${String(sent++).padStart(127, '0')}~`);
  };
  await Promise.all(Array.from({ length: window }, publisher));
}
