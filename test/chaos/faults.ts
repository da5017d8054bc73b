import { setTimeout as sleep } from 'node:timers/promises';
import { type Cluster, NODES } from './cluster.js';
import type { Random } from './random.js';

type Node = Cluster['nodes'][number];

const signal = (name: NodeJS.Signals) => ({
  part: 'process',
  begin: (node: Node) => node.stop(name),
  end: (node: Node) => node.start(),
});
const link = (part: 'front' | 'back', how: 'cut' | 'freeze') => ({
  part,
  begin: (node: Node) => node[part][how](),
  end: (node: Node) => node[part].restore(),
});

const FAULTS = {
  SIGKILL: signal('SIGKILL'),
  SIGTERM: signal('SIGTERM'),
  'cut from the broker': link('back', 'cut'),
  'frozen from the broker': link('back', 'freeze'),
  'cut from nginx': link('front', 'cut'),
  'frozen from nginx': link('front', 'freeze'),
  'broker restart': {
    part: 'broker',
    begin: (_: Node, { broker }: Cluster) => broker.kill(),
    end: (_: Node, { broker }: Cluster) => broker.restart(),
  },
};

export interface Fault {
  kind: keyof typeof FAULTS;
  node: number;
  atMs: number;
  forMs: number;
}

const SPACING_MS = 2000;
/** RabbitMQ takes seconds to start, and while it does nothing is published. */
const RESTART_SPACING_MS = 30_000;

/** Every kind comes at least once, however short the run, and faults overlap. */
export function planFaults(random: Random, seconds: number): Fault[] {
  const [spanMs, kinds] = [seconds * 1000, Object.keys(FAULTS) as Fault['kind'][]];
  const ofNodes = kinds.filter((kind) => kind !== 'broker restart');
  const rounds = Math.ceil(spanMs / SPACING_MS / ofNodes.length);
  const spread = (list: Fault['kind'][], longestMs: number) =>
    list.map((kind, index) => ({
      kind,
      node: random.between(0, NODES - 1),
      atMs: Math.round(((index + random.between(20, 80) / 100) * spanMs) / list.length),
      forMs: random.between(50, longestMs),
    }));
  return [
    ...spread(Array.from({ length: rounds }, () => random.shuffled(ofNodes)).flat(), 4500),
    ...spread(Array(Math.ceil(spanMs / RESTART_SPACING_MS)).fill('broker restart'), 1000),
  ].sort((a, b) => a.atMs - b.atMs);
}

/** Resolves when all have been undone. Two faults of one part take turns. */
export async function inflict(plan: Fault[], cluster: Cluster, say: (line: string) => void): Promise<void> {
  const turns = new Map<string, Promise<void>>();
  for (const { kind, node, atMs, forMs } of plan) {
    const { part, begin, end } = FAULTS[kind];
    const target = part === 'broker' ? 'the broker' : `node ${node}`;
    const turn = Promise.all([turns.get(`${target} ${part}`), sleep(atMs)]).then(async () => {
      say(`${target}: ${kind}, for ${forMs} ms`);
      await begin(cluster.nodes[node], cluster);
      await sleep(forMs);
      await end(cluster.nodes[node], cluster);
    });
    // Caught at once, since it may be long before the next turn looks at it.
    turns.set(
      `${target} ${part}`,
      turn.catch((error) => void cluster.mishaps.push(`${target} did not come back: ${error.message}`)),
    );
  }
  await Promise.all(turns.values());
}
