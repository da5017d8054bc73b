import { setTimeout as sleep } from 'node:timers/promises';
import { connect, type Options } from 'amqplib';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { AmqpBroker } from '../../brokers/amqp.js';
import { AmqpStreamBroker } from '../../brokers/amqp-stream.js';
import { numbers } from '../../brokers/conformance/case.js';
import type { RecordedBroker } from '../../brokers/conformance/recorded-broker.js';
import { serve } from '../support/fanwire.js';
import { type PrivateRabbitmq, startPrivateRabbitmq } from '../support/rabbitmq.js';
import { alteredLink } from './amqp/altered-link.js';
import {
  asClient,
  comesBack,
  exists,
  freshName,
  linkTo,
  optionsFor,
  routes,
  send,
  silent,
  started,
  story,
} from './amqp/nodes.js';
import { keepPublishing } from './amqp/python.js';

const KEY = 'a-secret-for-the-tests';

let rabbitmq: PrivateRabbitmq;

beforeAll(async () => {
  rabbitmq = await startPrivateRabbitmq();
  // One call, as each takes a second. `reader` has the first permissions of docs/rabbitmq.md.
  await rabbitmq.control(
    'eval',
    `A = rabbit_auth_backend_internal, By = <<"test">>, Own = <<"^fanwire">>,
    ok = A:add_user(<<"reader">>, <<"secret">>, By),
    ok = A:set_permissions(<<"reader">>, <<"/">>, Own, Own, <<"^(fanwire|test)">>, By),
    ok = A:set_topic_permissions(<<"guest">>, <<"/">>, <<"guarded">>, <<".*">>, <<"^(room|user)[.][0-9]">>, By).`,
  );
});

afterAll(() => rabbitmq?.stop());

const asReader = (url = rabbitmq.url) => url.replace('guest:guest', 'reader:secret');
const start = (name: string, more = {}, url = rabbitmq.url) =>
  started(new AmqpBroker(optionsFor(url, name, more), silent));
const isRouted = (name: string, key: string) =>
  asClient(rabbitmq.url, (channel) => routes(channel, name, key));

async function declared(type = 'topic', settings: Options.AssertExchange = {}, name = freshName()) {
  await asClient(rabbitmq.url, (channel) => channel.assertExchange(name, type, settings));
  return name;
}

async function expectToHear(node: RecordedBroker, name: string, channels: string[]) {
  await asClient(rabbitmq.url, async (channel) => {
    for (const key of channels) channel.publish(name, key, Buffer.from(key));
    await channel.waitForConfirms();
  });
  await expect.poll(() => node.texts(...channels)).toEqual(channels);
}

describe('with only the read permission on the exchange', () => {
  test('amqp serves names and wildcards', async () => {
    const name = await declared();
    const node = await start(name, {}, asReader());
    await node.subscribe('a', 'b.*');
    await expectToHear(node, name, ['a', 'b.c']);
  });

  test('HTTP publishing says why it cannot, also for many requests at once', async () => {
    const amqpExchangeName = await declared();
    const { url } = await serve({ broker: 'amqp', amqpUrl: [asReader()], amqpExchangeName, httpSecret: KEY });
    const ready = async () => (await fetch(`${url}/ready`)).status;
    await expect.poll(ready).toBe(200);
    const posts = numbers(5).map((body) => fetch(`${url}/publish/a?key=${KEY}`, { method: 'POST', body }));
    for (const response of await Promise.all(posts)) {
      expect([response.status, await response.text()]).toEqual([
        403,
        expect.stringMatching(/write permission/),
      ]);
    }
    expect(await ready()).toBe(200);
  });

  test('amqp waits for an exchange that was deleted, and binds again to one that was replaced', async () => {
    const name = await declared();
    const node = await start(name, { brokerHeartbeat: 1 }, asReader());
    await asClient(rabbitmq.url, (channel) => channel.deleteExchange(name));
    await node.until('down', () => !node.isUp);
    await declared('topic', {}, name);
    await comesBack(node);
    await node.subscribe('a');
    await asClient(rabbitmq.url, async (channel) => {
      await channel.deleteExchange(name);
      await channel.assertExchange(name, 'topic');
    });
    // A check may fall between the two, and the hub then subscribes again.
    await expect.poll(async () => node.all('up').length > 2 || (await isRouted(name, 'a'))).toBe(true);
  });

  test('a name of many # words costs only its subscriber', async () => {
    const name = await declared();
    const node = await start(name, {}, asReader());
    await expect(node.subscribe(`${'#.'.repeat(36)}a`)).rejects.toMatchObject({ kind: 'refused' });
    expect(await isRouted(name, 'x.a')).toBe(false);
    await node.subscribe('#.a', `${'#.'.repeat(36)}*`);
    await expectToHear(node, name, ['#.a', `${'#.'.repeat(36)}b`]);
  });
});

describe('an auto-delete exchange', () => {
  test.each([
    ['every right', (url: string) => url],
    ['the read permission', asReader],
  ])('stays for its publisher when a node with %s loses its link or stops', async (_, asUser) => {
    const settings = { durable: false, autoDelete: true };
    const name = await declared('topic', settings);
    const finish = await keepPublishing(rabbitmq.url, name, 'unheard');
    const link = await linkTo(rabbitmq);
    const node = await start(name, {}, asUser(link.url));
    await node.subscribe('a');
    link.cut();
    await expect.poll(() => isRouted(name, 'a')).toBe(false);
    link.restore();
    await comesBack(node);
    await node.subscribe('a');
    await node.broker.close();
    expect(await exists(rabbitmq.url, name)).toBe(true);
    await declared('topic', settings, name);
    expect((await finish()).nacks).toBe(0);
  });
});

test.each([
  ['amqp', AmqpBroker],
  ['amqp-stream', AmqpStreamBroker],
])('%s declares a deleted exchange again with all the settings that it had', async (_, Adapter) => {
  const settings = { durable: false, autoDelete: true, alternateExchange: "shop's rest" };
  const name = await declared('fanout', settings);
  const node = await started(new Adapter(optionsFor(rabbitmq.url, name, { brokerHeartbeat: 1 }), silent));
  await asClient(rabbitmq.url, (channel) => channel.deleteExchange(name));
  await comesBack(node);
  await expect(declared('fanout', settings, name)).resolves.toBe(name);
});

describe('many channels', () => {
  const users = numbers(200).map((id) => `user.${id}`);

  test.each([
    ['a topic exchange', true, 'topic', {}, {}, false],
    ['a direct exchange', false, 'direct', {}, {}, false],
    ['an exchange with an alternate one', false, 'topic', { alternateExchange: 'rest' }, {}, false],
    ['a topic exchange, if told never to', false, 'topic', {}, { amqpWideBindings: 'never' }, false],
    ['a direct exchange whose type is not known', false, 'direct', {}, {}, true],
    ['an exchange of unknown type, if told to', true, 'topic', {}, { amqpWideBindings: 'always' }, true],
  ])('on %s share a wide key: %s', async (_, isWide, type, settings, options, isReader) => {
    const name = await declared(type, settings);
    const node = await start(name, options, isReader ? asReader() : rabbitmq.url);
    await node.subscribe(...users);
    await expectToHear(node, name, users);
    expect([await isRouted(name, 'user.other'), await isRouted(name, 'order.1')]).toEqual([isWide, false]);
    await Promise.all(users.map((user) => node.broker.unsubscribe(user)));
    expect([await isRouted(name, 'user.0'), await isRouted(name, 'user.199')]).toEqual([false, false]);
  });

  test('with nothing in common share the widest key', async () => {
    const name = freshName();
    const node = await start(name);
    const channels = numbers(300).map((id) => `${id}.inbox.new`);
    await node.subscribe(...channels);
    await expectToHear(node, name, channels);
    expect(await isRouted(name, 'other')).toBe(true);
  });

  test('get exact keys where a topic permission refuses wide ones', async () => {
    const node = await start('guarded');
    await node.subscribe(...users);
    await expectToHear(node, 'guarded', users);
    expect(node.all('down')).toEqual([]);
  });
});

test('a binding that is refused with 406 costs only its subscriber', async () => {
  // The start of a channel.close with the code 403. RabbitMQ 4.3 gives 406 for keys that it finds too costly.
  const refusal = Buffer.from([0, 20, 0, 40, 1, 147]);
  const alter = (chunk: Buffer) => {
    if (chunk.includes(refusal)) chunk.writeUInt16BE(406, chunk.indexOf(refusal) + 4);
  };
  const node = await start('guarded', {}, (await alteredLink(rabbitmq, { alter })).url);
  await expect(node.subscribe('forbidden')).rejects.toMatchObject({ kind: 'refused', cause: { code: 406 } });
  await node.subscribe('room.1');
  await expectToHear(node, 'guarded', ['room.1']);
  expect(node.all('down')).toEqual([]);
});

test.each([
  // With few bindings, the node's own exchange goes with the last of its queue's.
  ['topic', /no exchange 'fanwire\.node\./],
  ['direct', /probe did not reach/],
])('amqp notices that its queue is unbound, and sends nothing through a %s exchange', async (type, cause) => {
  const name = await declared(type);
  const theirs = await connect(rabbitmq.url);
  onTestFinished(() => theirs.close());
  const channel = await theirs.createChannel();
  const { queue } = await channel.assertQueue('', { exclusive: true });
  await channel.bindQueue(queue, name, '#');
  const node = await start(name);
  await node.subscribe('a');

  // What Khepri did before RabbitMQ 4.2 to the queues of a member that it could not reach.
  await rabbitmq.control(
    'eval',
    `[ok = rabbit_binding:remove(Binding, fun(_, _) -> ok end, <<"test">>)
      || {binding, {_, _, _, Source}, _, {_, _, queue, <<"fanwire.node.", Id/binary>>}, _} = Binding
           <- rabbit_binding:list(<<"/">>), Source =/= <<>>, byte_size(Id) =:= 36].`,
  );
  await comesBack(node);
  expect(node.all('down')[0]?.cause.message).toMatch(cause);
  expect((await channel.checkQueue(queue)).messageCount).toBe(0);
});

test('amqp leaves nothing behind, also of a node that was killed before it', async () => {
  const name = freshName();
  const isOwn = (row: string) => /^fanwire\.(node|watch)\./.test(row);
  const left = async (kind: string) => (await rabbitmq.control(kind, 'name')).split('\n').filter(isOwn);
  const link = await linkTo(rabbitmq);
  const killed = await start(name, { amqpExchangeType: 'direct' }, link.url);
  await killed.subscribe('a');
  link.cut();
  await killed.broker.close();
  await expect.poll(() => left('list_queues')).toEqual([]);
  const next = await start(name);
  await next.subscribe('a');
  await next.broker.close();
  await expect.poll(() => Promise.all([left('list_exchanges'), left('list_queues')])).toEqual([[], []]);
});

test('nodes that stop cost a publisher no nack', async () => {
  const name = await declared();
  const finish = await keepPublishing(rabbitmq.url, name, 'a');
  for (const _ of numbers(12)) {
    const node = await start(name);
    await node.subscribe('a');
    await node.receives('a', 'x');
    await node.broker.close();
  }
  expect((await finish()).nacks).toBe(0);
});

describe('amqp-stream', () => {
  const startStream = (name: string, more = {}) =>
    started(new AmqpStreamBroker(optionsFor(rabbitmq.url, name, more), silent));

  test("announces a lost binding although someone else's full queue rejects every probe", async () => {
    const name = freshName();
    const node = await startStream(name, { brokerHeartbeat: 1 });
    await asClient(rabbitmq.url, async (channel) => {
      const full = { maxLength: 0, arguments: { 'x-overflow': 'reject-publish' } };
      await channel.assertQueue(`${name}.full`, full);
      await channel.bindQueue(`${name}.full`, name, '#');
      await channel.unbindQueue(name, name, '#');
    });
    await node.until('a gap', () => node.all('gap').length > 0);
    await expect(send(rabbitmq.url, name, 'a', ['after'])).rejects.toThrow(/nacked/);
    await expect.poll(() => story(node, 'a')).toEqual(['gap', 'after']);
  });

  test('keeps its link on a quiet stream under a short consumer_timeout', async () => {
    const settings = '[{consumer_timeout, 3000}, {channel_tick_interval, 200}]';
    await rabbitmq.control('eval', `application:set_env([{rabbit, ${settings}}]).`);
    const node = await startStream(freshName());
    await node.publish('a', 'only');
    await sleep(4500);
    expect([story(node, 'a'), node.all('down')]).toEqual([['only'], []]);
  });
});
