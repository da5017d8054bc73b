import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, onTestFinished, test, vi } from 'vitest';
import { AcceptQueue } from '../../src/http/listeners/accept-queue.js';
import { startCommand } from '../support/command.js';

const CROWD = 400;

test.each([1, 2])(
  'a probe and a publisher pass a crowd, and all of it is served (%i workers)',
  async (workers) => {
    const node = await startCommand([`--workers=${workers}`, '--fast-path']);
    onTestFinished(() => node.stop('SIGKILL'));
    const answered = [];
    const send = async (request) => {
      const client = { text: '', socket: connect(node.port, '127.0.0.1').setEncoding('utf8') };
      onTestFinished(() => void client.socket.destroy());
      client.socket.on('error', () => {}).once('data', () => answered.push(client));
      client.socket.on('data', (text) => {
        client.text += text;
      });
      await once(client.socket, 'connect');
      await new Promise((resolve) => client.socket.write(request, resolve));
      return client;
    };
    const get = (path) => send(`GET ${path} HTTP/1.1\r\nHost: localhost\r\n\r\n`);

    // The kernel queues them all while the server stands still.
    process.kill(node.pid, 'SIGSTOP');
    const crowd = [];
    for (let index = 0; index < CROWD; index++) {
      // Some heads are longer than the first read, and one client leaves while it waits.
      crowd.push(await get(`/?channels=a&last=1&padding=${'x'.repeat(index % 2 ? 5000 : 1)}`));
    }
    (await get('/?channels=a')).socket.resetAndDestroy();
    const silent = await send('');
    const probe = await get('/health');
    const publisher = await send(
      'POST /publish/a HTTP/1.1\r\nHost: localhost\r\nContent-Length: 2\r\n\r\nhi',
    );
    process.kill(node.pid, 'SIGCONT');

    await expect
      .poll(() => crowd.filter(({ text }) => text.split('data: hi\n').length === 2).length)
      .toBe(CROWD);
    for (const client of [probe, publisher]) {
      expect(client.text).toMatch(/^HTTP\/1.1 200/);
      expect(answered.indexOf(client)).toBeLessThan(answered.indexOf(crowd.at(-1)));
    }
    silent.socket.write('GET /ready HTTP/1.1\r\nHost: localhost\r\n\r\n');
    await expect.poll(() => silent.text).toMatch(/^HTTP\/1.1 200/);
    await expect.poll(async () => (await fetch(`${node.url}/stats`)).json()).toEqual([['a', CROWD]]);
  },
);

test('a probe passes a crowd that says nothing, which is then let in, the newest first', async () => {
  const [queue, opened] = [new AcceptQueue(() => false), []];
  const enter = (name, start) => queue.enter({ peek: () => start, open: () => opened.push(name) } as never);
  for (let index = 0; index < 100; index++) enter(index, '');
  enter('probe', 'GET /health HTTP/1.1');
  // The first 16 were no crowd yet.
  expect(opened.indexOf('probe')).toBe(16);
  await expect.poll(() => new Set(opened).size).toBe(101);
  expect(opened.indexOf(99)).toBeLessThan(opened.indexOf(90));
});

test('while workers are backed up, a silent connection does not wait for the crowd to end', () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const [queue, open] = [new AcceptQueue(() => true), vi.fn()];
  for (let index = 0; index < 20; index++) queue.enter({ peek: () => 'GET /sse' } as never);
  queue.enter({ peek: () => '', open } as never);
  vi.advanceTimersByTime(0);
  expect(open).toHaveBeenCalledOnce();
});
