import { expect, test } from 'vitest';
import { TrustedProxies } from '../../src/auth/client-address.js';

test.each([
  ['127.0.0.1', '127.0.0.1', '192.0.2.1, unix:', '192.0.2.1'],
  ['127.0.0.0/8,10.0.0.1', '127.0.0.1', '192.0.2.1, unix:, 10.0.0.1, unix:', '192.0.2.1'],
  // Loopback is not among the proxies.
  ['10.0.0.1', '10.0.0.1', '192.0.2.1, unix:', '127.0.0.1'],
  // The visitor wrote the entry.
  ['127.0.0.1', '127.0.0.1', '198.51.100.9, unix:, 192.0.2.1, unix:', '192.0.2.1'],
  ['127.0.0.1', '192.0.2.1', '198.51.100.9, unix:', '192.0.2.1'],
  ['127.0.0.1', '127.0.0.1', '198.51.100.9, unix:x', 'unix:x'],
])('with the proxies %s, a request from %s for "%s" is from %s', (trusted, remoteAddress, header, client) => {
  const proxies = new TrustedProxies({ trustProxy: false, trustedProxies: trusted.split(',') });
  const request = { socket: { remoteAddress }, headers: { 'x-forwarded-for': header } };
  expect(proxies.clientAddress(request)).toBe(client);
});
