import { describe, expect, test } from 'vitest';
import type { FanwireOptions } from '../../src/index.js';
import { serve } from '../support/fanwire.js';
import { listen } from '../support/stream.js';

describe.each([true, false])('fast path: %s', (fastPath) => {
  /** A server, and the cursor of a client that left before any message. */
  async function afterLeaving(options: FanwireOptions = {}) {
    const server = await serve({ fastPath, ...options });
    const open = async (query: string, headers = {}) => {
      const stream = await listen(`${server.url}/?${query}`, headers);
      await stream.caughtUp();
      return stream;
    };
    const first = await open('channels=a');
    first.close();
    const send = async (...messages: string[]) => {
      for (const message of messages) await server.publish(message[0], message);
    };
    return { ...server, open, send, cursor: first.cursor as string };
  }

  test('a replay keeps the order across channels, and the header wins over the query', async () => {
    const { open, send, cursor } = await afterLeaving();
    await send('a1', 'b1', 'c1', 'a2');
    const all = await open(`channels=a,b&lastEventId=${cursor}`);
    expect(all.data()).toEqual(['a1', 'b1', 'a2']);
    const rest = await open(`channels=a,b&lastEventId=${cursor}&fresh=b&last=5`, {
      'Last-Event-ID': all.events[0].id,
    });
    expect(rest.data()).toEqual(['b1', 'a2']);
  });

  test('a cursor that is 0, garbage or from another run gets a gap, no replay, and then live messages', async () => {
    const { open, send, cursor } = await afterLeaving();
    const foreign = (await afterLeaving()).cursor;
    await send('a1');
    for (const id of ['0', 'garbage', foreign, `${cursor}999`, `${cursor}.0`, 'x'.repeat(5000)]) {
      const stream = await open('channels=a,b', { 'Last-Event-ID': id });
      await send('a2');
      expect(await stream.take(2)).toEqual(['missedevents', 'a2']);
      expect(stream.events[0].data).toBe('{"channels":["a","b"]}');
    }
  });

  test.each([{ historySize: 2 }, { historyBytes: 1350 }])(
    'a busy channel outruns %o: only it has a gap, and what is held follows',
    async (limit) => {
      const { open, send, cursor } = await afterLeaving(limit);
      await send('b1', 'a1', 'a2', 'a3', 'a4', 'a5', 'a6');
      const stream = await open(`channels=a,b&lastEventId=${cursor}`);
      expect(stream.events[0]).toMatchObject({ event: 'missedevents', data: '{"channels":["a"]}' });
      expect([stream.data()[1], ...stream.data().slice(-2)]).toEqual(['b1', 'a5', 'a6']);
    },
  );

  test('a message older than --history-ttl is a gap', async () => {
    const { open, send, cursor } = await afterLeaving({ historyTtl: 0.05 });
    await send('a1');
    await expect
      .poll(async () => (await open(`channels=a&lastEventId=${cursor}`)).data())
      .toEqual(['missedevents']);
  });

  test('adding a fresh channel while another is busy loses and repeats nothing', async () => {
    const { open, send } = await afterLeaving({ historySize: 100 });
    const numbers = Array.from({ length: 100 }, (_, index) => `a${index}`);
    const before = await open('channels=a');
    await send(...numbers.slice(0, 30));
    await before.take(30);
    before.close();
    await send(...Array(150).fill('b-old'), ...numbers.slice(30, 60));
    const after = await open(`channels=a,b&fresh=b&lastEventId=${before.cursor}`);
    await send(...numbers.slice(60), 'b-new');
    expect([...before.data(), ...(await after.take(71))]).toEqual([...numbers, 'b-new']);
  });

  test('last=N sends the latest of each channel first, without ids', async () => {
    const { open, send } = await afterLeaving();
    await send('a1', 'b1', 'a2', 'a3');
    const stream = await open('channels=a,b&last=2');
    await send('b2');
    expect(await stream.take(4)).toEqual(['b1', 'a2', 'a3', 'b2']);
    expect(stream.messages().map(({ id }) => id !== undefined)).toEqual([false, false, false, true]);
  });

  test('a long replay hands over to live messages with no hole', async () => {
    const { url, publish, cursor } = await afterLeaving({ historySize: 5000, maxBufferBytes: 2 ** 20 });
    let sent = 0;
    const send = () => publish('a', `${sent++}`.padEnd(4000));
    while (sent < 3000) await send();
    const stream = await listen(`${url}/?channels=a&lastEventId=${cursor}`);
    while (sent < 3200) await send().then(() => new Promise(setImmediate));
    expect((await stream.take(sent)).map(Number)).toEqual([...Array(sent).keys()]);
  });

  test.each([
    ['&polling', {}],
    ['', { 'X-Requested-With': 'XMLHttpRequest' }],
  ])(
    'a poll (%s %o) ends after its first messages, and the next goes on from there',
    async (query, headers) => {
      const { open, send } = await afterLeaving();
      const first = await open(`channels=a${query}`, headers);
      await send('a1');
      await first.ended();
      await send('a2', 'a3');
      const second = await open(`channels=a${query}`, { ...headers, 'Last-Event-ID': first.cursor });
      await second.ended();
      expect([first.data(), second.data()]).toEqual([['a1'], ['a2', 'a3']]);
      expect([...first.retries, ...second.retries]).toEqual([]);
    },
  );

  test('a poll also ends at a keep-alive, and at a gap, which has no data', async () => {
    const { open, cursor } = await afterLeaving({ keepAlive: 0.05 });
    const idle = await open('channels=a&polling');
    const gap = await open('channels=a&polling&lastEventId=0');
    await Promise.all([idle.ended(), gap.ended()]);
    expect([idle.data(), idle.cursor]).toEqual([[], cursor]);
    expect(gap.messages()).toEqual([{ event: 'missedevents', data: '', id: cursor }]);
  });
});
