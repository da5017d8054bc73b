import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { AmqpBroker } from '../../brokers/amqp.js';
import { startRabbitmq } from '../support/rabbitmq.js';
import { freshName, optionsFor, silent, started, tidyUp, withPort } from './amqp/nodes.js';

let rabbitmq: Awaited<ReturnType<typeof startRabbitmq>>;
beforeAll(async () => {
  rabbitmq = await startRabbitmq();
});
afterAll(async () => {
  await tidyUp(rabbitmq.url);
  await rabbitmq.stop();
});

const NAMES = /fanwire\.node\.[\da-f-]{36}/g;

/**
 * Stands for a second member, whose view of the cluster the test decides. It is the same server, behind a relay that
 * can misspell the name of the node's queue. Autoheal leaves such a member only now and then.
 */
async function otherMember(view = {}) {
  const member = { isUp: true, knowsQueues: true, refused: 0, probes: 0, ...view };
  const misspell = (name: string) => {
    member.probes++;
    return member.knowsQueues ? name : `${name.slice(0, -1)}x`;
  };
  const server = createServer((client) => {
    client.on('error', () => {});
    if (!member.isUp) {
      member.refused++;
      return client.destroy();
    }
    const upstream = connect(rabbitmq.port, rabbitmq.host).on('error', () => {});
    upstream.on('close', () => client.destroy()).pipe(client);
    client.on('close', () => upstream.destroy());
    client.on('data', (chunk) => upstream.write(chunk.toString('latin1').replace(NAMES, misspell), 'latin1'));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return Object.assign(member, { url: withPort(rabbitmq.url, server.address().port) });
}

const nodeOn = (amqpUrl: string[], more = {}) =>
  started(new AmqpBroker(optionsFor('', freshName(), { amqpUrl, ...more }), silent));

test('a member that goes on losing probes is announced again and again, and once more at the end', async () => {
  const member = await otherMember({ knowsQueues: false });
  const node = await nodeOn([rabbitmq.url, member.url], { brokerHeartbeat: 1 });
  await node.until('two reminders', () => node.all('gap').length >= 3);
  // Not at each probe, which would make pages reload all the time.
  expect(member.probes).toBeGreaterThan(node.all('gap').length);
  const gaps = node.all('gap').length;
  member.knowsQueues = true;
  await node.until('the end', () => node.all('gap').length > gaps);
  const { probes } = member;
  await expect.poll(() => member.probes).toBeGreaterThan(probes + 1);
  const atEnd = node.all('gap').length;
  await expect.poll(() => member.probes).toBeGreaterThan(probes + 5);
  expect([node.all('gap').length, node.all('down')]).toEqual([atEnd, []]);
});

test('a member that could not be reached, and then loses probes, is announced', async () => {
  const member = await otherMember({ isUp: false, knowsQueues: false });
  const node = await nodeOn([rabbitmq.url, member.url], { brokerHeartbeat: 60 });
  await expect.poll(() => member.refused).toBeGreaterThan(1);
  expect(node.all('gap')).toEqual([]);
  member.isUp = true;
  await node.until('a gap', () => node.all('gap').length === 1);
});

test('a member that stays away is tried about as often as the others are probed', async () => {
  const [away, present] = [await otherMember({ isUp: false }), await otherMember()];
  await nodeOn([rabbitmq.url, away.url, present.url]);
  await expect.poll(() => present.probes).toBeGreaterThan(12);
  // With a pause that grew to five seconds, it would have had at most nine tries.
  expect(away.refused).toBeGreaterThan(10);
});
