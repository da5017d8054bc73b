import type { Redis } from 'ioredis';

/** What Redisse's publisher does, with its two writes apart so that a test can come between them. */
export async function prepare(redis: Redis, channel: string, data: string, event?: string) {
  const id = await redis.incr('redisse:lastEventId');
  const lines = data.split('\n').map((line) => `data: ${line}\n`);
  const frame = `id: ${id}\n${event ? `event: ${event}\n` : ''}${lines.join('')}\n`;
  return {
    id,
    frame,
    announce: () => redis.publish(channel, frame),
    store: () => Promise.all([redis.zadd(channel, id, frame), redis.zremrangebyrank(channel, 0, -101)]),
  };
}

export async function publish(redis: Redis, channel: string, data: string, event?: string) {
  const message = await prepare(redis, channel, data, event);
  await Promise.all([message.announce(), message.store()]);
  return message;
}
