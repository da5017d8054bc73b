import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { serve } from '../support/fanwire.js';
import { startPrivateRedis, type TestRedis } from '../support/redis.js';
import { listen } from '../support/stream.js';
import { channelsOn, keepGrants } from './grant-keeper.js';
import { bearer } from './tokens.js';

let redis: TestRedis;
beforeAll(async () => {
  redis = await startPrivateRedis();
});
afterAll(() => redis.stop());

/** Ann hears `a`. `send` runs steps in one pipeline: `+x` grants, `-x` removes, and `x=text` publishes. */
async function setUp(broker, options = {}) {
  const ann = await keepGrants(redis.url, 'app', ['a']);
  const names = { redisGrants: 'app', redisPrefix: `${ann.user}:`, redisStream: ann.user };
  const server = await serve({ broker, redisUrl: redis.url, publicStats: true, ...names, ...options });
  const stream = await listen(`${server.url}/sse`, bearer(ann.token));
  await stream.caughtUp();
  function send(...steps) {
    const pipeline = ann.redis.pipeline();
    for (const step of steps) {
      const [channel, text] = step.replace(/^[+-]/, '').split('=');
      if (step[0] === '+') pipeline.sadd(ann.set, channel).publish(`${ann.set}:add`, channel);
      else if (step[0] === '-') pipeline.srem(ann.set, channel).publish(`${ann.set}:remove`, channel);
      else if (broker === 'redis') pipeline.publish(names.redisPrefix + channel, text);
      else pipeline.xadd(ann.user, '*', 'channel', channel, 'data', text);
    }
    return pipeline.exec();
  }
  /** All that the stream has had, once it is on these channels and one more message has come. */
  async function heard(...channels) {
    await expect.poll(() => channelsOn(server)).toEqual(channels);
    await send('a=end');
    await stream.until(() => stream.data().includes('end'));
    return stream.data().slice(0, -1);
  }
  return { ann, server, stream, send, heard };
}

describe.each([
  ['redis', { retain: ['b*'] }],
  ['redis-stream', {}],
])('where a node of %s hears the channel', (broker, options) => {
  test('a message in the pipeline of its grant is delivered, once', async () => {
    const { ann, server, stream, send, heard } = await setUp(broker, options);
    await send('+b', 'b=1', 'a=other', 'b=2');
    const data = await heard('a', 'b');
    expect([data.filter((text) => text !== 'other'), data.length]).toEqual([['1', '2'], 3]);

    const resumed = await listen(`${server.url}/sse`, {
      ...bearer(ann.token),
      'Last-Event-ID': stream.cursor,
    });
    await resumed.caughtUp();
    expect(resumed.data()).toEqual([]);
  });

  test('a message in that pipeline that is too large is announced', async () => {
    const { send, heard } = await setUp(broker, { ...options, maxMessageBytes: 10 });
    await send('+b', 'b=far too large');
    expect(await heard('a', 'b')).toEqual(['missedevents']);
  });

  test('what was published well before the grant is not', async () => {
    const { ann, stream, send, heard } = await setUp(broker, options);
    const pings = async () => /cmdstat_ping:calls=(\d+)/.exec(await ann.redis.info('commandstats'))?.[1];
    await send('b=before');
    // Each ping follows the answer to the one before, so the third shows that the message is dated.
    for (const count of [1, 2, 3]) {
      const before = await pings();
      await send('a=tick');
      await stream.take(count);
      await expect.poll(pings).not.toBe(before);
    }
    await send('+b', 'b=after');
    expect(await heard('a', 'b')).toEqual(['tick', 'tick', 'tick', 'after']);
  });

  test('nothing is repeated when a wider grant comes, or a channel goes and returns', async () => {
    const { stream, send, heard } = await setUp(broker, options);
    await send('+b');
    await heard('a', 'b');
    for (let round = 0; round < 20; round++) {
      await send(`b=${round}`, ...(round % 2 ? ['-b*'] : ['+b*']), '-b', '+b', `b=${round} again`);
      await stream.until(() => stream.data().includes(`${round} again`));
    }
    expect(stream.data().filter((text, index, all) => all.indexOf(text) !== index)).toEqual([]);
  });
});

test('where the node does not hear the channel yet, the gap is announced', async () => {
  const { stream, send, heard } = await setUp('redis');
  await send('+b', 'b=unheard');
  expect(await heard('a', 'b')).toEqual(['missedevents']);
  expect(JSON.parse(stream.messages()[0].data).channels).toEqual(['b']);
});

test('channels that are granted during a replay are announced at its end', async () => {
  const { ann, server, stream: first, send } = await setUp('http');
  first.close();
  // Far more than the sockets' buffers hold.
  for (let sent = 0; sent < 400; sent++) await server.publish('a', 'x'.repeat(100_000));
  const stream = await listen(`${server.url}/sse?last=400`, bearer(ann.token));
  stream.response.pause();
  await send('+b');
  await expect.poll(() => channelsOn(server)).toEqual(['a', 'b']);
  await server.publish('b', 'during the replay');
  await send('+c');
  await expect.poll(() => channelsOn(server)).toEqual(['a', 'b', 'c']);
  stream.response.resume();
  await stream.caughtUp();
  expect(stream.messages().at(-1)).toMatchObject({
    event: 'missedevents',
    data: expect.stringContaining('["b","c"]'),
  });
});
