import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { ROOT } from '../support/build.js';
import { startCommand } from '../support/command.js';
import { clientOf, PATIENT } from './push-client.js';

const LISTED = 'all channels were listed';

/** An `--app` module that has each process say when it goes through all its channels. */
const WATCHING_APP = `
import { SubscriberIndex } from '${pathToFileURL(join(ROOT, 'dist/src/hub/subscriber-index.js'))}';
const { counts } = SubscriberIndex.prototype;
SubscriberIndex.prototype.counts = function () {
  console.error('${LISTED}');
  return counts.call(this);
};
export default () => {};
`;

/** A node of two workers, which share four subscribers of the channel `a`. */
async function startNode(...args: string[]) {
  const folder = await mkdtemp(join(tmpdir(), 'fanwire-'));
  onTestFinished(() => rm(folder, { recursive: true }));
  const app = join(folder, 'app.mjs');
  await writeFile(app, WATCHING_APP);
  const node = await startCommand([
    '--workers=2',
    '--preset=push-stream,push-relay',
    `--app=${app}`,
    ...args,
  ]);
  onTestFinished(async () => void (await node.stop()));
  const client = clientOf(node.url);
  for (let count = 0; count < 4; count++) await client.socket('/ws/a');
  return { node, client };
}

test('a request about named channels asks the workers for those alone', async () => {
  const { node, client } = await startNode('--push-stream-settings={"max-subscribers-per-channel":4}');
  expect(JSON.parse((await client.post('/pub?id=a', 'x')).body).subscribers).toBe(4);
  expect(JSON.parse((await client.get('/channels-stats?id=a')).body).subscribers).toBe(4);
  expect((await client.get('/lp/a')).status).toBe(403);
  expect((await client.post('/publish?id=a', 'x')).body).toContain('active subscribers: 4');
  expect((await client.get('/publish?id=a')).body).toContain('active subscribers: 4');
  expect((await client.post('/publish?id=b', 'x')).status).toBe(202);
  expect((await client.send('DELETE', '/pub?id=a')).status).toBe(200);
  expect(node.stderr()).not.toContain(LISTED);

  await client.get('/channels-stats?id=ALL');
  await expect.poll(node.stderr, PATIENT).toContain(LISTED);
});

test('a frozen worker does not keep a publisher waiting, and counts again once it answers', async () => {
  const { node, client } = await startNode();
  const { by_worker: workers } = JSON.parse((await client.get('/channels-stats')).body);
  const frozen = Number(workers[0].pid);
  const publish = async (signal?: AbortSignal): Promise<number> => {
    const headers = { Connection: 'close' };
    const reply = await fetch(`${node.url}/pub?id=a`, { method: 'POST', body: 'x', headers, signal });
    return (await reply.json()).subscribers;
  };
  process.kill(frozen, 'SIGSTOP');
  // Some are handed to the frozen worker.
  const abandon = new AbortController();
  const replies = Array.from({ length: 8 }, () => publish(abandon.signal));
  expect(await Promise.any(replies)).toBe(workers[1].subscribers);
  abandon.abort();
  process.kill(frozen, 'SIGCONT');
  await expect.poll(publish, PATIENT).toBe(4);
});
