import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { numbers } from '../../../brokers/conformance/case.js';
import { ReportPace } from '../../../brokers/report-pace.js';
import { PacedInbox } from '../../../src/server/workers/paced-inbox.js';
import { PacedOutbox } from '../../../src/server/workers/paced-outbox.js';
import { ProcessCalls } from '../../../src/server/workers/process-calls.js';
import { outsider, ownRedis } from '../../brokers/redis-nodes.js';
import { startCommand } from '../../support/command.js';
import { listen } from '../../support/stream.js';
import { countTurns, keepBusy, mostInOneTurn } from '../../support/turns.js';

const APP = join(import.meta.dirname, '../../cli/pid-app.js');

/** The two ends of a worker's link, joined in this process. Each call costs the worker a millisecond. */
function slowLink() {
  const [turn, turns, taken, sent] = [countTurns(), [], [], []];
  const take = ([, , name]) => {
    keepBusy(1);
    turns.push(turn());
    taken.push(name);
  };
  const confirm = (receipt) => setImmediate(() => outbox.confirm(receipt));
  const inbox = new PacedInbox({ take, confirm }, new ReportPace({}));
  const outbox = new PacedOutbox((batch) => {
    sent.push(...batch.fanwire);
    setImmediate(() => inbox.add(batch));
  });
  const calls = new ProcessCalls((batch) => outbox.send(batch), {});
  const names = numbers(400);
  for (const [index, name] of names.entries()) {
    calls.tell(name);
    outbox.weigh(20_000);
    if (index % 10 === 9) calls.flush();
  }
  return { calls, outbox, names, turns, taken, sent };
}

test('a worker takes a costly burst over several turns, whole and in order, and is sent little ahead', async () => {
  const { outbox, names, turns, taken, sent } = slowLink();
  expect(sent).toHaveLength(110);
  await expect.poll(() => taken).toEqual(names);
  expect(mostInOneTurn(turns)).toBeLessThanOrEqual(50);
  expect(outbox.heldBytes).toBe(0);
});

test('an urgent call passes the burst', async () => {
  const { calls, taken } = slowLink();
  calls.tellAhead('leave');
  await expect.poll(() => taken).toHaveLength(401);
  expect(taken.indexOf('leave')).toBeLessThanOrEqual(50);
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
  for (const count of numbers(28).keys()) {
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
