import assert from 'node:assert/strict';
import type { Message } from '../broker.js';
import { CONTROL_CHANNEL } from '../topic.js';
import { type Cases, numbers, UNAVAILABLE } from './case.js';

export const commonCases: Cases = {
  async 'reports up once by the time start resolves'({ started }) {
    const node = await started();
    assert.equal(node.all('up').length, 1);
    assert.ok(node.isUp);
  },

  async 'keeps the order of calls across channels'({ started }) {
    const node = await started();
    await node.subscribe('a', 'b');
    await Promise.all(numbers(500).map((text, index) => node.publish(index % 3 ? 'a' : 'b', text)));
    await node.receives('a', '499');
    assert.deepEqual(node.texts('a', 'b'), numbers(500));
    assert.deepEqual(node.all('gap'), []);
  },

  async 'carries any bytes, and equal messages as two'({ started }) {
    const node = await started();
    await node.subscribe('a');
    const payloads = [
      ...['', '', ' a\r\n\n', 'é日本'].map((text) => Buffer.from(text)),
      ...['ff', 'ff01', 'ff0100027b7d', '61ff62', '00'].map((hex) => Buffer.from(hex, 'hex')),
      Buffer.alloc(2 ** 20, Buffer.from(numbers(256).map(Number))),
    ];
    for (const payload of payloads) await node.broker.publish({ channel: 'a', payload });
    await node.publish('a', 'end');
    await node.receives('a', 'end');
    const received = node.messages('a').slice(0, -1);
    assert.equal(received.length, payloads.length);
    for (const [index, payload] of payloads.entries()) {
      assert.ok(received[index]?.payload.equals(payload), `payload ${index} changed`);
      assert.equal(received[index]?.event, undefined);
    }
  },

  async 'carries the event name and meta'({ started }) {
    const node = await started();
    await node.subscribe('a');
    const sent: Omit<Message, 'channel'>[] = [
      { payload: Buffer.from('1'), event: 'prix: é "x"' },
      { payload: Buffer.from('2'), meta: { contentType: 'text/plain; charset=utf-8', id: '007', none: '' } },
      { payload: Buffer.from([0xff, 1]), event: '5', meta: { note: '日本\n' } },
      { payload: Buffer.alloc(0), event: 'empty' },
      { payload: Buffer.from('end') },
    ];
    for (const message of sent) await node.broker.publish({ channel: 'a', ...message });
    await node.receives('a', 'end');
    assert.deepEqual(
      node.messages('a').map(({ payload, event, meta }) => ({ payload, event, meta: { ...meta } })),
      sent.map(({ payload, event, meta }) => ({ payload, event, meta: { ...meta } })),
    );
  },

  async 'takes names literally'({ started }) {
    const node = await started();
    const odd = [
      '#',
      'a.#',
      'a?',
      'ab',
      '[ab]',
      '[',
      'a',
      'A',
      'a.b',
      '.',
      'a..b',
      '/a/b',
      ' a b ',
      'a\\b',
      '{a}',
    ];
    const names = [...odd, 'é日本🙂', '\uFEFFa', '__proto__', 'x'.repeat(255), `${'é'.repeat(127)}x`];
    await node.subscribe(...names, 'end');
    for (const name of names) await node.publish(name, name);
    await node.publish('end', 'end');
    await node.receives('end', 'end');
    assert.deepEqual(
      node.messages(...names).map(({ channel, payload }) => [channel, payload.toString()]),
      names.map((name) => [name, name]),
    );
  },

  async 'carries the control channel, once'({ started }) {
    const node = await started();
    await node.subscribe(CONTROL_CHANNEL, ...(node.serves('*') ? ['*'] : []));
    await node.publish(CONTROL_CHANNEL, 'first');
    await node.publish(CONTROL_CHANNEL, 'end');
    await node.receives(CONTROL_CHANNEL, 'end');
    assert.deepEqual(node.texts(CONTROL_CHANNEL), ['first', 'end']);
  },

  async 'serves a wildcard, or says why not'({ started }) {
    for (const prefix of ['', 'news.', 'ne', 'a/', 'a?[b]\\', '#.', 'é']) {
      const node = await started();
      const topic = `${prefix}*`;
      if (!node.serves(topic)) {
        assert.match(node.broker.objectionTo?.(topic) ?? '', /\w/);
        continue;
      }
      await node.subscribe(topic);
      const channels = [prefix, `${prefix}x`, `${prefix}x.y/z`, `${prefix}.`].filter(Boolean);
      for (const channel of channels) await node.publish(channel, topic);
      await node.publish(`${prefix}end`, topic);
      await node.receives(`${prefix}end`, topic);
      const received = node.messages(...channels).filter(({ payload }) => payload.toString() === topic);
      assert.deepEqual(
        received.map(({ channel }) => channel),
        channels,
      );
      await node.broker.close();
    }
  },

  async 'refuses to publish before start and after close'({ unstarted }) {
    const node = await unstarted();
    await assert.rejects(node.publish('a', 'early'), UNAVAILABLE);
    await node.start();
    await node.subscribe('a');
    await node.publish('a', 'open');
    await node.receives('a', 'open');
    await node.broker.close();
    const reported = node.reports.length;
    await assert.rejects(node.publish('a', 'late'), UNAVAILABLE);
    await node.broker.close();
    assert.deepEqual(node.texts('a'), ['open']);
    assert.equal(node.reports.length, reported);
  },
};

/** For brokers that several nodes share. */
export const sharedCases: Cases = {
  async 'gives every node the messages of all, each publisher in order'({ started }) {
    const nodes = [await started(), await started()];
    for (const node of nodes) await node.subscribe('from0', 'from1');
    await Promise.all(
      numbers(100).flatMap((text) => nodes.map((node, at) => node.publish(`from${at}`, text))),
    );
    for (const node of nodes) {
      for (const channel of ['from0', 'from1']) {
        await node.receives(channel, '99');
        assert.deepEqual(node.texts(channel), numbers(100));
      }
    }
  },

  async 'reports nothing once close is called'({ started }) {
    const [closing, other] = [await started(), await started()];
    await closing.subscribe('a');
    await other.subscribe('a');
    const published = Promise.all(numbers(200).map((text) => other.publish('a', text)));
    await closing.receives('a', '0');
    const reported = closing.reports.length;
    await Promise.all([closing.broker.close(), published, other.publish('a', 'end')]);
    await other.receives('a', 'end');
    assert.equal(closing.reports.length, reported);
  },
};
