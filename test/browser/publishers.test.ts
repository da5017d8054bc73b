import { connect } from 'amqplib';
import { Redis } from 'ioredis';
import { expect, onTestFinished, test } from 'vitest';
import { makeCertificate } from '../support/certificate.js';
import { serve } from '../support/fanwire.js';
import { startRabbitmq } from '../support/rabbitmq.js';
import { startRedis } from '../support/redis.js';
import { inPage, openTab, startFeedSite, startSite, useChromium } from './stage.js';

const newProfile = useChromium();
const SECRET = 'open sesame';
const PAYLOADS = ['hello', ' two\nlines é🌍', 'long '.repeat(2000)];
/** Shared brokers may serve several runs at once. */
const CHANNEL = `news.${process.pid}`;

const ready = (server) => expect.poll(async () => (await fetch(`${server.url}/ready`)).status).toBe(200);

/** Each message must show in a plain EventSource, on another origin, before the next is published. */
async function showsInEventSource(url, publish) {
  const page = await (await newProfile({ ignoreHTTPSErrors: true })).newPage();
  const address = `${url}/?channels=${CHANNEL}`;
  const site = await startSite(
    () => `<script>
      const got = [], source = new EventSource('${address}');
      source.onmessage = (event) => got.push(event.data);
    </script>`,
  );
  const session = await page.context().newCDPSession(page);
  await session.send('Network.enable');
  const response = new Promise((resolve) =>
    session.on(
      'Network.responseReceived',
      (event) => event.type === 'EventSource' && resolve(event.response),
    ),
  );
  await page.goto(site);
  await inPage(page, 'source.readyState').toBe(1);
  for (const [index, payload] of PAYLOADS.entries()) {
    await publish(payload);
    await inPage(page, 'got').toEqual(PAYLOADS.slice(0, index + 1));
  }
  const { protocol, headers } = await response;
  return { protocol, encoding: new Headers(headers).get('Content-Encoding') };
}

function postTo(server) {
  return async (message) => {
    const body = new URLSearchParams({ channel: CHANNEL, message, key: SECRET });
    expect((await fetch(`${server.url}/publish`, { method: 'POST', body })).status).toBe(200);
  };
}

test('from a RabbitMQ exchange to EventSource, the client and the jQuery plugin', async () => {
  const rabbitmq = await startRabbitmq();
  onTestFinished(() => rabbitmq.stop());
  const server = await serve({ broker: 'amqp', amqpUrl: [rabbitmq.url] });
  await ready(server);
  const connection = await connect(rabbitmq.url);
  onTestFinished(() => connection.close());
  const channel = await connection.createChannel();

  const profile = await newProfile();
  const site = await startFeedSite(server);
  const tabs = [await openTab(profile, site, [CHANNEL]), await openTab(profile, site, [CHANNEL])];
  const page = await profile.newPage();
  await page.goto(
    await startSite(
      () => `<p data-sse-address="${server.url}/sse/" data-sse-channels="${CHANNEL}"></p>
      <script src="/jquery.js"></script><script src="${server.url}/client/jquery.sse.js"></script>
      <script>
        const got = [];
        $('p').on('sse.open sse.message', (_, text = 'open') => got.push(text)).sse({ type: 'text' });
      </script>`,
    ),
  );
  await inPage(page, 'got').toEqual(['open']);

  await showsInEventSource(server.url, (payload) =>
    channel.publish('fanwire', CHANNEL, Buffer.from(payload)),
  );
  for (const tab of tabs) await inPage(tab, 'got').toEqual({ [CHANNEL]: PAYLOADS });
  await inPage(page, 'got').toEqual(['open', ...PAYLOADS]);
}, 300_000);

test('from Redis to EventSource', async () => {
  const redis = await startRedis();
  onTestFinished(() => redis.stop());
  const server = await serve({ broker: 'redis', redisUrl: redis.url });
  await ready(server);
  const publisher = new Redis(redis.url);
  onTestFinished(() => publisher.disconnect());
  await showsInEventSource(server.url, (payload) => publisher.publish(CHANNEL, payload));
}, 300_000);

test.each([
  { protocol: 'http/1.1', encoding: null },
  { protocol: 'http/1.1', encoding: 'gzip' },
  { protocol: 'h2', encoding: null },
  { protocol: 'h2', encoding: 'gzip' },
])('from HTTP with the secret to EventSource, over $protocol with encoding $encoding', async (expected) => {
  const certificate = await makeCertificate();
  onTestFinished(certificate.remove);
  const server = await serve({
    httpSecret: SECRET,
    gzip: expected.encoding === 'gzip',
    // No later write comes to push a held event out.
    keepAlive: 600,
    useSsl: true,
    sslCert: certificate.certFile,
    sslKey: certificate.keyFile,
  });
  const url = expected.protocol === 'h2' ? server.tlsUrl : server.url;
  expect(await showsInEventSource(url, postTo(server))).toEqual(expected);
});
