import { once } from 'node:events';
import { closeSync, mkdtempSync, openSync, readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { descriptorOf } from '../../src/base/internals/descriptors.js';
import { Batch } from '../../src/delivery/encodings/batch.js';
import { takeTransport } from '../../src/delivery/transports/socket.js';
import { Flusher } from '../../src/delivery/writing/flusher.js';
import { Counters } from '../../src/stats/counters.js';
import { requestFor, sendRaw } from '../support/raw.js';
import { countTurns, keepBusy, mostInOneTurn } from '../support/turns.js';

test('large writes that are slow each end their turn', async () => {
  const [turn, turns, counters] = [countTurns(), [], new Counters()];
  const flusher = new Flusher(counters);
  const flush = () => {
    counters.bytesOut += 2 ** 20;
    keepBusy(26);
    turns.push(turn());
  };
  for (let count = 0; count < 4; count++) flusher.schedule({ flush });
  await expect.poll(() => turns.length).toBe(4);
  expect(mostInOneTurn(turns)).toBe(1);
});

test('a transport writes nothing to the file that has taken its descriptor', async () => {
  const server = createServer().listen(0, '127.0.0.1');
  const folder = mkdtempSync(join(tmpdir(), 'fanwire-'));
  onTestFinished(() => {
    server.close();
    rmSync(folder, { recursive: true });
  });
  await once(server, 'listening');
  const [[req, res]] = await Promise.all([
    once(server, 'request'),
    sendRaw(server.address().port, requestFor('/')),
  ]);
  await new Promise(setImmediate);
  const [fd, transport] = [descriptorOf(req.socket), takeTransport(res)];

  // Not through the transport: Node and an application can destroy the socket too.
  req.socket.destroy();
  const file = join(folder, 'other');
  const opened = [openSync(file, 'a')];
  while (opened.at(-1) < fd) opened.push(openSync(file, 'a'));
  transport.writeAtOnce(new Batch('secret'));
  for (const descriptor of opened) closeSync(descriptor);
  expect([opened.at(-1), readFileSync(file, 'utf8')]).toEqual([fd, '']);
});
