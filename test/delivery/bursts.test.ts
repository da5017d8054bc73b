import { once } from 'node:events';
import { expect, onTestFinished, test, vi } from 'vitest';
import type { BrokerListener } from '../../brokers/broker.js';
import { numbers } from '../../brokers/conformance/case.js';
import { HttpBroker } from '../../brokers/http.js';
import { Writer } from '../../src/delivery/writing/writer.js';
import { InputGate } from '../../src/hub/input/input-gate.js';
import { SendQueue } from '../../src/hub/input/send-queue.js';
import { outsider, ownRedis } from '../brokers/redis-nodes.js';
import { serve } from '../support/fanwire.js';
import { listen } from '../support/stream.js';
import { countTurns, keepBusy, mostInOneTurn } from '../support/turns.js';

/** Subscribers to whom each write takes 5 ms, and the turn in which each write was made. */
async function slowCrowd({ url }) {
  const crowd = await Promise.all(numbers(40).map(() => listen(`${url}/sse?channels=a`)));
  await Promise.all(crowd.map((stream) => stream.caughtUp()));
  const [turn, turns, { write }] = [countTurns(), [], Writer.prototype];
  const spy = vi.spyOn(Writer.prototype, 'write').mockImplementation(function () {
    const messages = write.call(this);
    if (messages > 0) keepBusy(5);
    if (messages > 0) turns.push(turn());
    return messages;
  });
  onTestFinished(() => spy.mockRestore());
  const allGet = async (texts) => {
    for (const stream of crowd) expect(await stream.take(texts.length)).toEqual(texts);
  };
  return { turns, allGet };
}

function postBatch({ url }, texts) {
  const body = JSON.stringify(texts.map((message) => ({ channel: 'a', message })));
  return fetch(`${url}/publish`, { method: 'POST', body });
}

// The flusher looks at its clock after eight writes, and a turn may see two of its slices.
const MOST_WRITES = 16;

test.each([
  ['one batch', postBatch],
  ['single calls', (server, texts) => Promise.all(texts.map((text) => server.publish('a', text)))],
])('a burst of %s waits for its writes, which let other work in', async (_, publish) => {
  const server = await serve();
  const { turns, allGet } = await slowCrowd(server);
  const texts = numbers(3000);
  await publish(server, texts);
  await allGet(texts);
  expect(mostInOneTurn(turns)).toBeLessThanOrEqual(MOST_WRITES);
});

test('so does a burst from Redis, and one of a few large messages', async () => {
  const { url } = await ownRedis();
  const server = await serve({ broker: 'redis', redisUrl: url, maxBufferBytes: 20_000 });
  const { turns, allGet } = await slowCrowd(server);
  const [client, texts] = [outsider(url), numbers(12).map((text) => text.padEnd(8000, 'x'))];
  await Promise.all(texts.map((text) => client.publish('a', text)));
  await allGet(texts);
  expect(mostInOneTurn(turns)).toBeLessThanOrEqual(MOST_WRITES);
});

test('what waits at the gate when the server is closed still reaches the streams', async () => {
  const server = await serve();
  const stream = await listen(`${server.url}/sse?channels=a`);
  await stream.caughtUp();
  const texts = numbers(2000);
  await Promise.all([...texts.map((text) => server.publish('a', text)), server.close()]);
  await stream.ended();
  expect(stream.data()).toEqual(texts);
});

test('a burst from an adapter that does not wait is written at once, in parts', async () => {
  let listener: BrokerListener;
  class HastyBroker extends HttpBroker {
    start(given) {
      listener = given;
      return super.start(given);
    }
  }
  const server = await serve({ app: (fanwire) => fanwire.useBroker(new HastyBroker()) });
  const { turns, allGet } = await slowCrowd(server);
  const texts = numbers(2100);
  for (const text of texts) listener.message({ channel: 'a', payload: Buffer.from(text) });
  expect(turns).toHaveLength(2 * 40);
  await allGet(texts);
});

test('a batch stops at the message that shuts the gate', async () => {
  const [gate, sent] = [new InputGate(), []];
  const queue = new SendQueue(async (message) => {
    if (sent.push(message) === 7) gate.shutUntil(new Promise(() => {}));
  }, gate);
  queue.send(Array(100).fill({ channel: 'a', payload: Buffer.from('x') }));
  await expect.poll(() => sent.length).toBeGreaterThanOrEqual(7);
  expect(sent).toHaveLength(7);
});

test('a publish gets its turn although the broker shuts the gate again each time that it opens', async () => {
  const [gate, sent, rounds] = [new InputGate(), [], new EventTarget()];
  const queue = new SendQueue(async (message) => void sent.push(message), gate);
  const shut = () => {
    gate.shutUntil(once(rounds, 'written').then(() => {}));
    gate.backedUp().then(shut);
  };
  shut();
  const message = { channel: 'a', payload: Buffer.from('x') };
  const sending = queue.send([message]);
  await new Promise(setImmediate);
  expect(sent).toEqual([]);
  rounds.dispatchEvent(new Event('written'));
  await sending;
  expect(sent).toEqual([message]);
});

test('a gate that is shut again does not open for the earlier writes', async () => {
  const gate = new InputGate();
  const [earlier, later] = [Promise.resolve(), new Promise<void>(() => {})];
  gate.shutUntil(earlier);
  gate.shutUntil(later);
  await earlier;
  expect(gate.backedUp()).toBe(later);
});
