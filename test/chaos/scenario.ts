import { setTimeout as sleep } from 'node:timers/promises';
import type { BrokerName } from './brokers.js';
import { startClient } from './clients.js';
import { startCluster } from './cluster.js';
import { inflict, planFaults } from './faults.js';
import { publish, publishUntil } from './publishers.js';
import { seeded } from './random.js';
import { END, type Run } from './record.js';

/** Bounds each wait for the nodes or the clients. */
const SETTLE_MS = 60_000;
/** Messages go on for this long after the nodes have recovered, so that there are some beyond every gap. */
const CALM_MS = 1000;

export interface Settings {
  broker: BrokerName;
  /** Fixes the faults, the clients and the messages, but not the machine's timing. */
  seed: number;
  seconds: number;
  clients: number;
  /** Further flags for every node. */
  flags?: string[];
  say?: (line: string) => void;
}

/** One run: numbered messages flow through three nodes to many clients, while things break. */
export async function runScenario({
  broker,
  seed,
  seconds,
  clients: count,
  flags = [],
  say = () => {},
}: Settings) {
  const cleanUps: (() => unknown)[] = [];
  const randomFor = (name: string) => seeded(seed, name);
  try {
    const cluster = await startCluster(broker, flags, (cleanUp) => cleanUps.unshift(cleanUp));
    const { url, mishaps } = cluster;
    if (!(await eventually(cluster.isReady))) throw new Error('the nodes did not become ready');
    const clients = Array.from({ length: count }, (_, index) =>
      startClient(url, index, randomFor(`client ${index}`)),
    );
    cleanUps.unshift(...clients.map((client) => client.close));
    if (!(await eventually(() => clients.every(({ isOpen }) => isOpen)))) {
      throw new Error('the clients did not all connect');
    }

    const calm = new AbortController();
    cleanUps.unshift(() => calm.abort());
    const publishing = publishUntil(url, calm.signal, randomFor);
    const faults = planFaults(randomFor('faults'), seconds);
    await inflict(faults, cluster, say);
    if (!(await eventually(cluster.isReady))) mishaps.push('the nodes did not all recover');
    await sleep(CALM_MS);
    calm.abort();
    const publications = await publishing;

    // Sent again and again, because on a plain broker it may itself fall into a gap.
    await eventually(async () => {
      await publish(url, END, END);
      return clients.every(({ hasEnded }) => hasEnded);
    });
    for (const { name, hasEnded } of clients) if (!hasEnded) mishaps.push(`${name} has stalled`);

    const receptions = clients.map(({ name, topics, got }) => ({ name, topics, got }));
    const run: Run = { publications, log: await cluster.broker.readLog(), receptions };
    return { run, faults, mishaps, nodeLogs: cluster.nodes.map((node) => node.logs()) };
  } finally {
    for (const cleanUp of cleanUps) await cleanUp();
  }
}

async function eventually(condition: () => boolean | Promise<boolean>): Promise<boolean> {
  const deadline = Date.now() + SETTLE_MS;
  while (!(await condition())) {
    if (Date.now() > deadline) return false;
    await sleep(100);
  }
  return true;
}
