import { expect, test, vi } from 'vitest';
import { serve } from '../support/fanwire.js';
import { listen } from '../support/stream.js';
import { outsider, ownRedis, plain } from './redis-nodes.js';

const named = (count: number, name: (index: number) => string) =>
  Array.from({ length: count }, (_, index) => name(index));

async function start(settings?: string[], user = '') {
  const { url } = await ownRedis(settings);
  const log = { debug() {}, info() {}, warn: vi.fn(), error() {} };
  const [node, client] = [await plain.started(url.replace('//', `//${user}`), {}, log), outsider(url)];
  const heard = () => node.all('message').map(({ message }) => message.channel);
  return { url, log, node, client, heard, countPatterns: () => client.pubsub('NUMPAT') };
}

test.each([
  ['user.N.*', 1001],
  ['app:user:N:*', 1001],
  ['shop/N/orders/*', 1251],
  ['N.*', 1501],
])(
  '3,000 wildcards like %s take %i patterns, hear each message once, and leave none',
  async (form, count) => {
    const { log, node, client, heard, countPatterns } = await start();
    const topics = named(3000, (index) => form.replace('N', `${index}`));
    await node.subscribe(...topics);
    expect(await countPatterns()).toBe(count);
    expect(log.warn).toHaveBeenCalledTimes(form === 'N.*' ? 1 : 0);

    const channels = topics.map((topic) => topic.replace('*', 'inbox'));
    await Promise.all(channels.map((channel) => client.publish(channel, 'x')));
    await node.receives(channels.at(-1), 'x');
    expect(heard()).toEqual(channels);

    // The wide pattern stays for the last of those that share it.
    await Promise.all(topics.slice(0, -1).map((topic) => node.broker.unsubscribe(topic)));
    await client.publish(channels.at(-1), 'still');
    await node.receives(channels.at(-1), 'still');
    await node.broker.unsubscribe(topics.at(-1));
    expect(await countPatterns()).toBe(0);
  },
);

test('a wide pattern stays when the wildcard that it was made for goes', async () => {
  const { node, client } = await start();
  await node.subscribe('user.*', ...named(1100, (index) => `user.${index}.*`));
  await node.broker.unsubscribe('user.*');
  await client.publish('user.1099.inbox', 'x');
  await node.receives('user.1099.inbox', 'x');
  expect(node.all('message')).toHaveLength(1);
});

test('where Redis refuses the wide pattern, each wildcard gets its own answer', async () => {
  const { node, client, countPatterns } = await start(['user ann on >pw +@all &*'], 'ann:pw@');
  const topics = named(1010, (index) => `user.${index}.*`);
  await client.acl('SETUSER', 'ann', 'resetchannels', ...topics.map((topic) => `&${topic}`));
  await node.subscribe(...topics);
  expect(await countPatterns()).toBe(1010);
  await expect(node.subscribe('user.other.*')).rejects.toMatchObject({ kind: 'refused' });
  await client.publish('user.1009.inbox', 'x');
  await node.receives('user.1009.inbox', 'x');
});

test('a subscriber on a wide pattern gets only its own channels', async () => {
  const { url, client, countPatterns } = await start();
  const retain = named(1000, (index) => `user.${index}.*`);
  const server = await serve({ broker: 'redis', redisUrl: url, wildcards: true, retain });
  const stream = await listen(`${server.url}/sse?channels=user.ann.*,user.bob.*`);
  await stream.caughtUp();
  expect(await countPatterns()).toBe(1001);
  for (const user of ['eve', 'ann', '7', 'bob']) await client.publish(`user.${user}.inbox`, user);
  expect(await stream.take(2)).toEqual(['ann', 'bob']);
});
