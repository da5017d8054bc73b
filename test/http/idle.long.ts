import { once } from 'node:events';
import { connect } from 'node:net';
import { test } from 'vitest';
import { startCommand } from '../support/command.js';
import { requestFor } from '../support/raw.js';

test.concurrent.for(['--fast-path', '--no-fast-path'])(
  'with %s, a connection is kept between requests for as long as it was told, and then closed',
  { timeout: 180_000 },
  async (flag, { expect, onTestFinished }) => {
    const node = await startCommand([flag]);
    onTestFinished(() => node.stop());
    const socket = connect(node.port, '127.0.0.1');
    const start = performance.now();
    socket.write(requestFor('/health'));
    await once(socket.resume(), 'close');
    expect(performance.now() - start).toBeGreaterThan(75_000);
  },
);
