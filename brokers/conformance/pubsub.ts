import assert from 'node:assert/strict';
import { type Cases, numbers, UNAVAILABLE } from './case.js';

export const pubsubCases: Cases = {
  async 'delivers what is published right after subscribe resolves'({ started }) {
    const [node, other] = [await started(), await started()];
    for (const channel of numbers(30)) {
      await node.subscribe(channel);
      await other.publish(channel, channel);
    }
    await node.receives('29', '29');
    assert.deepEqual(node.texts(...numbers(30)), numbers(30));
  },

  async 'applies subscribe and unsubscribe in the order of calls'({ started }) {
    const node = await started();
    const { broker } = node;
    await Promise.all([
      broker.subscribe('a'),
      broker.unsubscribe('a'),
      broker.subscribe('a'),
      broker.subscribe('b'),
      broker.unsubscribe('b'),
    ]);
    await node.publish('a', 'first');
    await node.publish('a', 'end');
    await node.receives('a', 'end');
    assert.deepEqual(node.texts('a'), ['first', 'end']);
  },

  async 'delivers once while overlapping subscriptions come and go'({ started }) {
    const [node, other] = [await started(), await started()];
    const topics = ['a.b.c', 'a.*', 'a.b.c*', '*', 'a.b.*'].filter((topic) => node.serves(topic));
    const held = new Set(['a.b.c']);
    await node.subscribe(...held);

    let sent = 0;
    const publish = (count: number) => numbers(count).map(() => other.publish('a.b.c', String(sent++)));
    // A fixed walk through the sets of topics, none of them empty, with calls and messages in flight together.
    for (let round = 0, seed = 1; round < 60; round++) {
      const calls = publish(10);
      for (let step = 0; step < 3; step++) {
        seed = (seed * 48_271) % 2_147_483_647;
        const topic = topics[seed % topics.length] as string;
        if (!held.has(topic)) {
          held.add(topic);
          calls.push(node.broker.subscribe(topic));
        } else if (held.size > 1) {
          held.delete(topic);
          calls.push(node.broker.unsubscribe(topic));
        }
        calls.push(...publish(3));
      }
      await Promise.all(calls);
    }
    await other.publish('a.b.c', 'end');
    await node.receives('a.b.c', 'end');
    assert.deepEqual(node.texts('a.b.c'), [...numbers(sent), 'end']);
    assert.deepEqual(node.all('gap'), []);
  },

  async 'refuses to subscribe after close'({ started }) {
    const { broker } = await started();
    await broker.close();
    await assert.rejects(broker.subscribe('a'), UNAVAILABLE);
  },
};
