import { fork } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { BAD_CLIENTS, type Scene } from './bad-clients.js';
import { Crowd } from './crowd.js';
import { mostResidentBytes } from './formula.js';
import { OrdinaryTraffic, type Subscriber } from './ordinary.js';
import { MIB, type Size } from './sizes.js';
import { startTarget, type Target } from './target.js';
import { until } from './wait.js';

export const MAX_HEALTH_MS = 250;

/** Compiled code, caches with limits of their own, and tables that have grown. */
const MAX_KEPT_BYTES = 24 * MIB;
/** The push stream dialect remembers each channel that was published to. */
const CATALOG_BYTES_PER_CHANNEL = 300;
/** History remembers a channel whose messages it has evicted. `history_bytes` leaves these records out. */
const RECORD_BYTES_PER_CHANNEL = 320;

export interface SceneFigures {
  name: string;
  seconds: number;
  healthChecks: number;
  slowestHealthMs: number;
  longestStallMs: number;
  peakResidentBytes: number;
  /** What is alive once the scene's clients have left, apart from history. */
  liveBytes: number;
}

export interface Outcome {
  scenes: SceneFigures[];
  ordinary: Subscriber['counts'] | undefined;
  /** What went wrong, apart from what `verdict` reads from the figures. */
  mishaps: string[];
}

interface Plan {
  kinds: typeof BAD_CLIENTS;
  /** The node and the process that asks for `/health` run, and no client has come yet. */
  onStarted(): void;
  onScene(figures: SceneFigures): void;
}

/** Runs ordinary traffic, and beside it each kind of bad client in turn. */
export async function soak(
  size: Size,
  { kinds = BAD_CLIENTS, onStarted = () => {}, onScene = () => {} }: Partial<Plan> = {},
): Promise<Outcome> {
  const outcome: Outcome = { scenes: [], ordinary: undefined, mishaps: [] };
  const stops: (() => unknown)[] = [];
  const over = new AbortController();
  try {
    const target = await startTarget(size, (stop) => stops.push(stop));
    const mishap = await Promise.race([
      play(target, size, outcome, stops, { kinds, onStarted, onScene }, over.signal).catch(
        (error) => `the run broke off: ${error}`,
      ),
      target.command.exited.then(
        (code) => `the node ended (${code}):\n${target.command.output().slice(-2000)}`,
      ),
      sleep(size.maxSeconds * 1000, `the run took more than ${size.maxSeconds} s`, { signal: over.signal }),
    ]);
    if (mishap) outcome.mishaps.push(mishap);
    return structuredClone(outcome);
  } finally {
    over.abort();
    for (const stop of stops.reverse()) await stop();
  }
}

async function play(
  target: Target,
  size: Size,
  outcome: Outcome,
  stops: (() => unknown)[],
  { kinds, onStarted, onScene }: Plan,
  over: AbortSignal,
): Promise<void> {
  const crowd = new Crowd(target);
  const ordinary = new OrdinaryTraffic(target, size.subscribers);
  const health = fork(join(import.meta.dirname, 'health.js'), [target.url], { execArgv: [] });
  stops.push(
    () => [crowd.leave(), ordinary.close()],
    () => health.kill(),
  );
  onStarted();
  // Loading its code is no stall of a running node.
  await target.probe();
  const scene: Scene = {
    target,
    size,
    crowd,
    firstCursor: (await crowd.replay('channels=news')).cursor as string,
    scaled: (count) => Math.ceil(count * size.crowds),
    onlyOrdinary: (problem) =>
      until(problem, async () => (await target.metric('connections')) <= size.subscribers),
  };
  const begin = async () => {
    await target.publish(size.channels, (user) => ({ channel: `user.${user}.welcome`, message: 'hello' }));
    await until(
      'the first messages did not arrive',
      async () => (await target.metric('history_messages')) === size.channels,
    );
    await ordinary.start((error) => outcome.mishaps.push(`ordinary traffic: ${error.message}`));
  };

  for (const [name, run] of Object.entries({ 'ordinary traffic starts': begin, ...kinds })) {
    over.throwIfAborted();
    const start = performance.now();
    health.send('start');
    await run(scene).catch((error) => {
      if (run === begin) throw error;
      outcome.mishaps.push(`${name}: ${error.message}`);
    });
    crowd.leave();
    await scene.onlyOrdinary(`${name}: subscribers that left are still counted`);
    const historyBytes = await target.metric('history_bytes');
    health.send('stop');
    const [{ checks, failed, slowestMs }] = await once(health, 'message');
    if (failed > 0) outcome.mishaps.push(`${name}: ${failed} health checks failed`);
    const { liveBytes, peakResidentBytes, longestStallMs } = await target.probe();
    const figures = {
      name,
      seconds: (performance.now() - start) / 1000,
      healthChecks: checks,
      slowestHealthMs: slowestMs,
      longestStallMs,
      peakResidentBytes,
      liveBytes: liveBytes - historyBytes,
    };
    outcome.scenes.push(figures);
    onScene(figures);
  }
  outcome.ordinary = await ordinary.finish();
}

/** The formula's figure for the soak's largest load, which is that of its last scene. */
export function allowedResidentBytes({ channels, subscribers, crowds, ...limits }: Size): number {
  return mostResidentBytes({
    ...limits,
    // Heads, and the bodies of clients with no secret.
    requestBytes: (32 + 64) * MIB,
    names: 2 * channels + subscribers + 7000 * crowds,
    plainConnections: subscribers + 2100 * crowds + 2 * Math.max(1000 * crowds, 400),
    secureConnections: 1500 * crowds,
  });
}

/** Every failure of a run but a slow health check, which depends on the machine. */
export function verdict(size: Size, { scenes, ordinary, mishaps }: Outcome): string[] {
  if (!ordinary) return mishaps;
  const failures = [...mishaps];
  const inMib = (bytes: number) => `${Math.round(bytes / MIB)} MiB`;
  const [first, last] = [scenes[0], scenes[scenes.length - 1]];
  for (const name of ['lost', 'repeated', 'gaps'] as const) {
    if (ordinary[name] > 0) failures.push(`ordinary subscribers: ${ordinary[name]} ${name}`);
  }
  if (ordinary.delivered === 0) failures.push('ordinary subscribers got nothing');
  const kept = last.liveBytes - first.liveBytes;
  const recordBytes = Math.min(size.channels * RECORD_BYTES_PER_CHANNEL, size.historyBytes / 8);
  if (kept > MAX_KEPT_BYTES + size.channels * CATALOG_BYTES_PER_CHANNEL + recordBytes) {
    failures.push(`${inMib(kept)} of memory did not come back`);
  }
  const allowed = allowedResidentBytes(size);
  if (last.peakResidentBytes > allowed) {
    failures.push(`the node took ${inMib(last.peakResidentBytes)}, and the formula allows ${inMib(allowed)}`);
  }
  return failures;
}
