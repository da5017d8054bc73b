import { expect, test, vi } from 'vitest';
import { serve } from '../support/fanwire.js';
import { requestFor, sendRaw } from '../support/raw.js';
import { clientOf } from './push-client.js';

// A small total, so that a few strangers fill it.
vi.mock('../../src/http/limits.js', async (original) => ({
  ...(await original()),
  MAX_UNFINISHED_BODIES: 4,
}));

test.each([
  ['push-stream', 'POST', '/pub', '200'],
  ['push-stream', 'DELETE', '/pub', '404'],
  ['push-relay', 'POST', '/publish', '202'],
])(
  "on %s, strangers' unfinished bodies leave an operator's %s alone",
  async (preset, method, path, status) => {
    const server = await serve({ preset, httpSecret: 'secret' });
    const begin = async (path: string, method: string) => {
      const head = requestFor(path, method, 'Connection: close\r\nContent-Length: 10\r\n');
      const client = await sendRaw(server.port, `${head}12345`);
      await clientOf(server.url).get('/health');
      return client;
    };
    const operator = await begin(`${path}?id=a&key=secret`, method);
    const oldest = await begin('/disconnect', 'POST');
    for (let count = 0; count < 5; count++) await begin('/disconnect', 'POST');
    await expect.poll(oldest.text).toContain('HTTP/1.1 503');
    operator.socket.write('67890');
    expect((await operator.closed).slice(9, 12)).toBe(status);
  },
);
