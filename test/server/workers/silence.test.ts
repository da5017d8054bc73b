import { fork } from 'node:child_process';
import { EventEmitter } from 'node:events';
import { expect, test, vi } from 'vitest';
import { WorkerProcess } from '../../../src/server/workers/worker-process.js';

// A real worker would have to be kept busy for more than 30 s.
vi.mock('node:child_process');

/** A worker that is ready, and from then on says only what the test has it say. It answers no ping. */
function quietWorker() {
  const child = Object.assign(new EventEmitter(), {
    send() {},
    kill: (signal) => child.emit('exit', null, signal),
  });
  vi.mocked(fork).mockReturnValue(child as never);
  const worker = new WorkerProcess({ hub: new EventEmitter() } as never, undefined as never);
  const say = (name, ...args) => child.emit('message', { fanwire: [['call', 0, name, args]] });
  say('ready');
  function check(times: number) {
    for (let count = 0; count < times; count++) worker.check();
  }
  return { worker, say, check };
}

test('a worker that says nothing for 30 checks is ended', async () => {
  const { worker, check } = quietWorker();
  check(30);
  expect(worker.isReady).toBe(true);
  check(1);
  expect(await worker.exited).toBe('it stopped answering');
});

test('a worker whose ping waits behind a backlog lives for as long as it confirms its progress', () => {
  const { worker, say, check } = quietWorker();
  for (const _ of [1, 2, 3]) {
    check(30);
    say('confirm', 2 ** 19);
  }
  expect(worker.isReady).toBe(true);
});
