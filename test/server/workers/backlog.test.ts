import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { numbers } from '../../../brokers/conformance/case.js';
import { ReportPace } from '../../../brokers/report-pace.js';
import { PacedInbox } from '../../../src/server/workers/paced-inbox.js';
import { outsider, ownRedis } from '../../brokers/redis-nodes.js';
import { startCommand } from '../../support/command.js';
import { listen } from '../../support/stream.js';
import { countTurns, keepBusy, mostInOneTurn } from '../../support/turns.js';

const APP = join(import.meta.dirname, '../../cli/pid-app.js');

test('a worker takes a costly burst over several turns, whole and in order', async () => {
  const [turn, turns, taken] = [countTurns(), [], []];
  const inbox = new PacedInbox((packet) => {
    keepBusy(1);
    turns.push(turn());
    taken.push(packet);
  }, new ReportPace({}));
  const packets = numbers(200).map((text) => ['call', 0, 'apply', [{ payload: Buffer.from(text) }]]);
  for (let start = 0; start < 200; start += 50) inbox.add(packets.slice(start, start + 50));
  await expect.poll(() => taken).toEqual(packets);
  expect(mostInOneTurn(turns)).toBeLessThanOrEqual(50);
});

test('a worker that is 256 MiB behind is replaced, and one that has taken as much is not', async () => {
  const { url } = await ownRedis();
  const flags = ['--workers=2', '--broker=redis', `--redis-url=${url}`, '--retain=large', `--app=${APP}`];
  const node = await startCommand([...flags, '--history-size=0']);
  onTestFinished(async () => void (await node.stop()));
  const streams = await Promise.all(numbers(8).map(() => listen(`${node.url}/sse?channels=a`)));
  const pidOf = ({ headers }) => Number(headers['x-pid']);
  const frozen = pidOf(streams[0]);
  const healthy = streams.find((stream) => pidOf(stream) !== frozen);
  process.kill(frozen, 'SIGSTOP');

  const [client, payload] = [outsider(url), Buffer.alloc(2 ** 20)];
  for (const count of numbers(27).keys()) {
    await Promise.all(numbers(10).map(() => client.publish('large', payload)));
    await client.publish('a', `${count}`);
    await healthy.take(count + 1);
  }
  await streams[0].ended();
  const ends = () => node.logs().filter(({ worker }) => worker);
  await node.until(() => ends().length > 0);
  expect(ends()).toMatchObject([{ worker: frozen, cause: 'it fell too far behind' }]);
  expect(healthy.hasEnded).toBe(false);
});
