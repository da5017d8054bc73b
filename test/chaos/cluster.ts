import { startCommand } from '../support/command.js';
import { startNginx } from '../support/nginx.js';
import { freePort } from '../support/ports.js';
import { startRelay } from '../support/relay.js';
import { type BrokerName, startBroker } from './brokers.js';

export const NODES = 3;
export const SECRET = 'chaos';

const FLAGS = [
  `--http-secret ${SECRET} --wildcards`,
  // Short timers, so that a freeze of a few seconds is taken for a dead link.
  '--broker-heartbeat 1 --keep-alive 1 --retry 200',
  // History holds the whole run, so that no gap has an excuse however slow the machine is.
  '--history-size 100000',
].flatMap((line) => line.split(' '));

export type Cluster = Awaited<ReturnType<typeof startCluster>>;
type Defer = (cleanUp: () => unknown) => void;

/** nginx, the nodes and the broker, with a relay that can be broken on each side of each node. */
export async function startCluster(name: BrokerName, flags: string[], defer: Defer) {
  const broker = await startBroker(name);
  defer(broker.stop);
  /** What no node should do, whatever happens around it. */
  const mishaps: string[] = [];

  async function startNode(index: number) {
    const port = await freePort();
    const [front, back] = [await startRelay('127.0.0.1', port), await startRelay(broker.host, broker.port)];
    defer(() => Promise.all([front.close(), back.close()]));
    const args = ['--port', String(port), ...FLAGS, ...broker.flags(back.port), ...flags];
    const lives: Awaited<ReturnType<typeof startCommand>>[] = [];
    let running: (typeof lives)[number] | undefined;

    async function start() {
      const life = await startCommand(args);
      lives.push(life);
      running = life;
      void life.exited.then((code) => {
        if (running === life)
          mishaps.push(`node ${index} ended by itself (${code}): ${life.stderr().slice(-500)}`);
      });
    }
    async function stop(signal: NodeJS.Signals) {
      const life = running;
      running = undefined;
      const code = await life?.stop(signal);
      if (life && signal === 'SIGTERM' && code !== 0) mishaps.push(`node ${index} met SIGTERM with ${code}`);
    }
    const isReady = () =>
      fetch(`http://127.0.0.1:${port}/ready`, { signal: AbortSignal.timeout(5000) }).then(
        ({ ok }) => ok,
        () => false,
      );
    defer(() => stop('SIGKILL'));
    await start();
    return { front, back, start, stop, isReady, logs: () => lives.flatMap((life) => life.logs()) };
  }

  const nodes: Awaited<ReturnType<typeof startNode>>[] = [];
  for (let index = 0; index < NODES; index++) nodes.push(await startNode(index));
  const nginx = await startNginx(
    nodes.map(({ front }) => front.port),
    (site) =>
      site
        // By default nginx shuns a node for 10 s after a failure, which here would often be all three.
        .replace(/(server 127\.0\.0\.1:\d+);/g, '$1 max_fails=0;')
        // The relays share this busy process, which accepts only one connection a turn.
        .replace(/keepalive \d+;/, 'keepalive 500;'),
  );
  defer(nginx.stop);
  const isReady = async () => (await Promise.all(nodes.map((node) => node.isReady()))).every(Boolean);
  return { url: nginx.url, broker, nodes, mishaps, isReady };
}
