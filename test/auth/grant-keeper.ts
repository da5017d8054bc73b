import { randomUUID } from 'node:crypto';
import { Redis } from 'ioredis';
import { onTestFinished } from 'vitest';

/** An application that keeps one new user's grants in Redis. Every name is fresh, since Redis may be shared. */
export async function keepGrants(url: string, namespace: string, channels: string[]) {
  const redis = new Redis(url).on('error', () => {});
  const [user, token] = [`user:${randomUUID()}`, randomUUID()];
  const set = `${namespace}:channels:${user}`;
  onTestFinished(() => redis.disconnect());
  await redis.set(`${namespace}:tokens:${token}`, user, 'EX', 600);
  if (channels.length > 0) await redis.sadd(set, channels);
  return {
    redis,
    user,
    token,
    set,
    add: (channel: string) => redis.sadd(set, channel).then(() => redis.publish(`${set}:add`, channel)),
    remove: (channel: string) => redis.srem(set, channel).then(() => redis.publish(`${set}:remove`, channel)),
  };
}

/** The channels that a node has subscribers on. It needs `--public-stats`. */
export async function channelsOn({ url }: { url: string }) {
  const stats = (await (await fetch(`${url}/stats`)).json()) as [string, number][];
  return stats.flatMap(([channel, subscribers]) => (subscribers > 0 ? [channel] : [])).sort();
}
