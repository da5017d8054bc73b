import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { resolveOptions } from '../../config/load.js';
import { GrantStore } from '../../src/auth/grants/store.js';
import { serve } from '../support/fanwire.js';
import { startPrivateRedis, startRedis, type TestRedis } from '../support/redis.js';
import { startRelay } from '../support/relay.js';
import { listen } from '../support/stream.js';
import { channelsOn, keepGrants } from './grant-keeper.js';
import { bearer, JWT_SECRET, post, sign, trySubscribe } from './tokens.js';

let redis: TestRedis;
beforeAll(async () => {
  redis = await startRedis();
});
afterAll(() => redis.stop());

// The brackets would be a character class in an unescaped pattern.
const NAME = 'app[1]';
const node = (options = {}) =>
  serve({ redisGrants: NAME, redisUrl: redis.url, publicStats: true, ...options });
const grant = (...channels: string[]) => keepGrants(redis.url, NAME, channels);

test('the token names a user, whose set says what may be heard', async () => {
  const { url } = await node();
  const [ann, nobody] = [await grant('a', 'b.*', 'no,channel'), await grant()];
  expect(await trySubscribe(`${url}/sse`, bearer(ann.token))).toBe('open');
  expect(await trySubscribe(`${url}/sse?channels=a,b.1`, bearer(ann.token))).toBe('open');
  expect(await trySubscribe(`${url}/sse?channels=c`, bearer(ann.token))).toMatch(/^403 /);
  expect(await trySubscribe(`${url}/sse`, bearer(nobody.token))).toMatch(/^401 .*no channel/);
  expect(await trySubscribe(`${url}/sse`, bearer('unknown'))).toMatch(/^401 /);
  const published = await fetch(`${url}/publish/a`, { method: 'POST', headers: bearer(ann.token) });
  expect(published.status).toBe(403);
});

test.each(['http', 'redis'])('open streams follow changes, on every node (%s broker)', async (broker) => {
  const ann = await grant('a');
  const nodes = await Promise.all(
    [1, 2].map(async (number) => {
      const server = await node({ broker, redisPrefix: `${ann.user}:${number}:` });
      return { ...server, stream: await listen(`${server.url}/sse`, bearer(ann.token)) };
    }),
  );
  const expectChannels = (...channels: string[]) =>
    Promise.all(nodes.map((server) => expect.poll(() => channelsOn(server)).toEqual(channels)));
  await ann.add('b');
  await expectChannels('a', 'b');
  await ann.remove('a');
  await expectChannels('b');
  for (const { publish, stream } of nodes) {
    for (const channel of ['a', 'b']) await publish(channel, channel);
    // A node of the redis broker did not hear the channel when it was granted.
    const expected = broker === 'redis' ? ['missedevents', 'b'] : ['b'];
    expect(await stream.take(expected.length)).toEqual(expected);
  }
  await ann.remove('b');
  for (const { stream } of nodes) await stream.ended();
});

test('a removed channel is not replayed, and one that was not asked for is not added', async () => {
  const server = await node();
  const ann = await grant('a', 'b');
  const first = await listen(`${server.url}/sse?channels=a,b`, bearer(ann.token));
  await first.caughtUp();
  const resuming = { ...bearer(ann.token), 'Last-Event-ID': String(first.cursor) };
  for (const channel of ['a', 'b']) await server.publish(channel, channel);
  await ann.add('c');
  await ann.remove('a');
  await expect.poll(() => channelsOn(server)).toEqual(['b']);
  expect(await trySubscribe(`${server.url}/sse?channels=a`, resuming)).toMatch(/^403 /);
  const second = await listen(`${server.url}/sse`, resuming);
  await second.caughtUp();
  expect(second.data()).toEqual(['b']);
});

test('a removal stops a replay that is under way', async () => {
  const server = await node();
  const ann = await grant('a', 'b');
  // Far more than the sockets' buffers hold.
  const [count, payload] = [400, 'x'.repeat(100_000)];
  for (let sent = 0; sent < count; sent++) await server.publish('a', payload);
  await server.publish('b', 'b');
  const stream = await listen(`${server.url}/sse?last=${count}`, bearer(ann.token));
  stream.response.pause();
  await ann.remove('a');
  await expect.poll(() => channelsOn(server)).toEqual(['b']);
  stream.response.resume();
  await stream.caughtUp();
  expect(stream.data().length).toBeLessThan(count);
  expect(stream.data().at(-1)).toBe('b');
});

test('a notice alone grants nothing, and no token may send one', async () => {
  const server = await node({ broker: 'redis', jwtSecret: JWT_SECRET });
  const ann = await grant('a');
  await listen(`${server.url}/sse`, bearer(ann.token));
  await ann.redis.publish(`${ann.set}:add`, 'secret');
  await ann.add('b');
  await expect.poll(() => channelsOn(server)).toEqual(['a', 'b']);
  const answer = await fetch(`${server.url}/publish/${encodeURIComponent(`${ann.set}:remove`)}`, {
    method: 'POST',
    headers: bearer(await sign({ publish: ['*'] })),
    body: 'a',
  });
  expect([answer.status, await answer.text()]).toEqual([403, expect.stringContaining('changes of grants')]);
});

test('no token may send a notice whose name begins with --redis-prefix', async () => {
  const { url } = await node({ broker: 'redis', redisPrefix: `${NAME}:`, jwtSecret: JWT_SECRET });
  const headers = bearer(await sign({ publish: ['*'] }));
  expect(await post(`${url}/publish/channels:ann:remove`, headers)).toBe(403);
  expect(await post(`${url}/publish/news`, headers)).toBe(200);
});

test('a burst of changes leaves the stream open, on what the set holds', async () => {
  const server = await node();
  const ann = await grant('0');
  const stream = await listen(`${server.url}/sse`, bearer(ann.token));
  const burst = ann.redis.pipeline();
  for (let step = 1; step <= 200; step++) {
    burst.sadd(ann.set, step).publish(`${ann.set}:add`, String(step));
    burst.srem(ann.set, step - 1).publish(`${ann.set}:remove`, String(step - 1));
  }
  await burst.exec();
  await expect.poll(() => channelsOn(server)).toEqual(['200']);
  expect(stream.hasEnded).toBe(false);
});

test('a set that outgrows the limit ends the stream, and the return says why', async () => {
  const { url } = await node({ maxChannelsPerConnection: 2 });
  const ann = await grant('a', 'b');
  const stream = await listen(`${url}/sse`, bearer(ann.token));
  await ann.add('c');
  await stream.ended();
  expect(await trySubscribe(`${url}/sse`, bearer(ann.token))).toMatch(/^400 .*--max-channels-per-connection/);
});

test('with the link down nobody new gets in, and changes made meanwhile count once it is back', async () => {
  const relay = await startRelay(redis.host, redis.port);
  onTestFinished(relay.close);
  const viaRelay = Object.assign(new URL(redis.url), { port: relay.port }).href;
  relay.cut();
  const server = await node({ redisGrantsUrl: viaRelay });
  const [ann, bob] = [await grant('a', 'b'), await grant('d')];
  const answer = () => trySubscribe(`${server.url}/sse`, bearer(ann.token));
  expect(await answer()).toBe('later');
  relay.restore();
  await expect.poll(answer).toBe('open');
  const kept = await listen(`${server.url}/sse`, bearer(ann.token));
  const emptied = await listen(`${server.url}/sse`, bearer(bob.token));

  relay.cut();
  await Promise.all([ann.remove('a'), ann.add('c'), bob.remove('d')]);
  expect(await answer()).toBe('later');
  relay.restore();
  await emptied.ended();
  await expect.poll(() => channelsOn(server)).toEqual(['b', 'c']);
  for (const channel of ['a', 'b', 'c']) await server.publish(channel, channel);
  expect(await kept.take(2)).toEqual(['b', 'c']);
});

test('a wrong password stops the start', async () => {
  const locked = await startPrivateRedis(['requirepass right']);
  onTestFinished(locked.stop);
  await expect(node({ redisUrl: `redis://:wrong@127.0.0.1:${locked.port}` })).rejects.toThrow(
    /--redis-grants: .*password/,
  );
});

test("works as a user with the documented rules, beside the broker's", async () => {
  const broker = '&* +publish +subscribe +unsubscribe +psubscribe +punsubscribe +ping +select +info';
  const grants =
    '%R~app:tokens:* %R~app:channels:* &app:channels:* +get +smembers +psubscribe +ping +select +info';
  const locked = await startPrivateRedis([
    `user alone on >pw ${grants}`,
    `user both on >pw ${grants} ${broker}`,
  ]);
  onTestFinished(locked.stop);
  for (const [user, kind] of [
    ['alone', 'http'],
    ['both', 'redis'],
  ]) {
    const redisUrl = `redis://${user}:pw@127.0.0.1:${locked.port}`;
    const server = await node({ broker: kind, redisGrants: 'app', redisUrl });
    const ann = await keepGrants(locked.url, 'app', ['a']);
    await listen(`${server.url}/sse`, bearer(ann.token));
    await ann.add('b');
    await expect.poll(() => channelsOn(server)).toEqual(['a', 'b']);
  }
});

test.each(['-get', '-smembers', 'resetkeys'])(
  'a user with %s is told the rules at the start',
  async (rule) => {
    const locked = await startPrivateRedis([`user ann on >pw ~* &* +@all ${rule}`]);
    onTestFinished(locked.stop);
    const cures = [];
    const options = resolveOptions({
      redisGrants: NAME,
      redisUrl: `redis://ann:pw@127.0.0.1:${locked.port}`,
    });
    const store = new GrantStore(options, { error: ({ cure }) => cures.push(cure) });
    onTestFinished(() => store.link.close());
    await store.start({ linked() {} });
    expect(cures).toEqual([expect.stringContaining('+get +smembers')]);
  },
);
