import { setTimeout as sleep } from 'node:timers/promises';
import { SignJWT } from 'jose';
import { startFeeder } from './feeders.js';
import { type Figures, LoadProcess } from './load-process.js';
import { measureLogReplay } from './log-replay.js';
import { measurePresence } from './presence.js';
import { SECRET, type ServerName, startServer } from './servers.js';
import type { Work } from './works.js';

export interface Contestant {
  server: ServerName;
  node: string;
}

/** Time for a server to finish starting. */
const SETTLE_MS = 500;
/** A shared machine changes its speed from one second to the next. Turns this short give each server the same mix. */
const TURN_SECONDS = 0.25;

/** One run of a work, on a fresh server for each contestant. Gives their figures, in order. */
export async function measure(work: Work, contestants: Contestant[]): Promise<Figures[]> {
  const { subscribers = 0 } = work.load;
  if (work.hasLogReplay) return [await measureLogReplay(subscribers, contestants[0].node)];
  if (work.hasPresence) return [await measurePresence(subscribers, contestants[0].node)];
  const stops: (() => unknown)[] = [];
  try {
    const loads: LoadProcess[] = [];
    for (const contestant of contestants) loads.push(await start(work, contestant, loads.length, stops));
    while (!loads[0].isConnected) for (const load of loads) await load.connectSome();
    const { warm = 0, seconds = 0, turn = TURN_SECONDS } = work;
    for (let elapsed = 0; elapsed < warm + seconds; elapsed += turn) {
      for (const load of loads) await load.takeTurn(turn, elapsed >= warm);
    }
    return await Promise.all(loads.map((load) => load.finish()));
  } finally {
    for (const stop of stops.reverse()) await stop();
  }
}

/** Starts a server and its load, and adds to `stops` what must be undone. */
async function start(
  work: Work,
  { server, node }: Contestant,
  index: number,
  stops: (() => unknown)[],
): Promise<LoadProcess> {
  const feeder = work.broker && (await startFeeder(work.broker, `bench-${index}`));
  stops.push(() => feeder?.stop());
  const flags = [...(work.flags ?? []), ...(feeder?.flags ?? [])];
  if (work.hasJwt) flags.push(`--jwt-secret=jwt-${SECRET}`, '--public-channels=*');
  const running = await startServer(server, { node, flags, hasTls: 'tls' in work.load, feeder });
  stops.push(running.stop);
  await sleep(SETTLE_MS);
  // No peer has a route for JSON.
  const settings = server === 'Fanwire' ? work.load : { ...work.load, json: 0 };
  const load = new LoadProcess(settings, running, work.hasJwt ? await publishersToken() : SECRET, feeder);
  stops.push(() => load.stop());
  await load.ready();
  return load;
}

function publishersToken(): Promise<string> {
  return new SignJWT({ publish: ['load*'] })
    .setProtectedHeader({ alg: 'HS256' })
    .setExpirationTime('1h')
    .sign(Buffer.from(`jwt-${SECRET}`));
}
