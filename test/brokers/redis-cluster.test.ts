import { afterAll, beforeAll, expect, test } from 'vitest';
import { ask, startCluster } from '../support/redis-groups.js';
import { plain, roundTrip, story, stream, upAgain } from './redis-nodes.js';

let cluster: Awaited<ReturnType<typeof startCluster>>;

beforeAll(async () => {
  cluster = await startCluster();
});

afterAll(() => cluster?.stop());

// The keys "b", "c" and "a" hash to the first, second and third node.

test('the plain broker refuses a cluster, however it is named', async () => {
  for (const url of [cluster.url, cluster.nodes[0].url]) {
    await expect(plain.started(url)).rejects.toThrow('use --broker redis-stream');
  }
});

test('finds the stream on each node, from any node', async () => {
  for (const [index, redisStream] of ['{b}1', '{c}1', '{a}1'].entries()) {
    await roundTrip(await stream.started(cluster.url, { redisStream }));
    await roundTrip(await stream.started(cluster.nodes[1].url, { redisStream }));
    expect(await ask(cluster.nodes[index], `xlen ${redisStream}`)).toBe(3);
  }
});

test('follows the stream when its slot moves, and loses nothing', async () => {
  const [from, to] = cluster.nodes;
  const node = await stream.started(cluster.url, { redisStream: 'f' });
  await node.publish('a', 'before');
  const slot = await ask(from, 'cluster keyslot f');
  await ask(to, `cluster setslot ${slot} importing ${from.id}`);
  await ask(from, `cluster setslot ${slot} migrating ${to.id}`);
  await ask(from, `migrate 127.0.0.1 ${to.port} f 0 10000`);
  await node.until('down', () => !node.isUp);
  for (const server of [to, from]) await ask(server, `cluster setslot ${slot} node ${to.id}`);
  await upAgain(node);
  await ask(to, 'xadd f * channel a data after');
  await node.receives('a', 'after');
  expect(story(node)).toEqual(['before', 'after']);
});

test('follows a failover, even when the dead node is the only one that it was given', async () => {
  const primary = cluster.nodes[2];
  const replica = await cluster.addReplica(primary);
  const node = await stream.started(`redis+cluster://127.0.0.1:${primary.port}`, { redisStream: 'a' });
  await node.publish('a', 'before');
  await node.receives('a', 'before');
  const offset = async (server) => /master_repl_offset:(\d+)/.exec(await ask(server, 'info replication'))[1];
  await expect.poll(async () => (await offset(replica)) === (await offset(primary))).toBe(true);
  await primary.kill();
  await upAgain(node);
  await node.publish('a', 'after');
  await node.receives('a', 'after');
  expect(story(node)).toEqual(['before', 'after']);
});
