import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import type { BrokerListener } from '../../../brokers/broker.js';
import { HttpBroker } from '../../../brokers/http.js';
import { resolveOptions } from '../../../config/load.js';
import { overview } from '../../../src/stats/overview.js';
import { ROOT } from '../../support/build.js';
import { serve } from '../../support/fanwire.js';
import { listen } from '../../support/stream.js';
import { createStats } from '../node-stats.js';

const OPERATOR = { authorization: 'Bearer right' };

test.each(['overview', 'tail?channels=a'])(
  '%s is for operators, even with public statistics',
  async (path) => {
    const { url } = await serve({ httpSecret: 'right', publicStats: true });
    for (const headers of [{}, { authorization: 'Bearer wrong' }]) {
      expect((await fetch(`${url}/console/${path}`, { headers })).status).toBe(401);
    }
    const trial = await serve();
    const headers = { origin: 'https://example.com' };
    expect((await fetch(`${trial.url}/console/${path}`, { headers })).status).toBe(403);
  },
);

test('a wrong secret is counted, and asking whether there is one is not', async () => {
  const { url } = await serve({ httpSecret: 'right' });
  await fetch(`${url}/console/overview`);
  await fetch(`${url}/console/overview`, { headers: { authorization: 'Bearer wrong' } });
  const { problems } = await (await fetch(`${url}/console/overview`, { headers: OPERATOR })).json();
  expect(problems.unauthorized).toBe(1);
});

test('an operator tails a wildcard over closed channels on a node that is full', async () => {
  const server = await serve({
    httpSecret: 'right',
    maxConnections: 1,
    publicChannels: ['open'],
    app: (app) => app.authorize(() => undefined),
  });
  await (await listen(`${server.url}/sse?channels=open`)).caughtUp();
  const tail = await listen(`${server.url}/console/tail?channels=closed.*`, OPERATOR);
  await server.publish('closed.a', 'hello');
  expect(await tail.take(1)).toEqual(['hello']);
});

test.each(['', 'a*b'])('a tail of %j is a 400', async (topic) => {
  const { url } = await serve({ app: (app) => app.authorize(() => undefined), trustedPeers: ['127.0.0.1'] });
  expect((await fetch(`${url}/console/tail?channels=${topic}`)).status).toBe(400);
});

test('the overview says why the broker is down, and holds no password', async () => {
  const cause = 'cannot reach amqp://app:hush@rabbit';
  let listener: BrokerListener | undefined;
  const broker = new HttpBroker();
  broker.start = async (given) => {
    listener = given;
    given.up();
  };
  const { url } = await serve({ app: (app) => app.useBroker(broker) });
  const shown = async () => (await (await fetch(`${url}/console/overview`)).json()).broker;
  listener?.down(new Error('the link broke'));
  listener?.down(new Error(cause));
  expect(await shown()).toMatchObject({ up: false, cause: 'cannot reach amqp://app:[masked]@rabbit' });
  listener?.up();
  expect(await shown()).toMatchObject({ up: true, cause: '' });
});

test.each([
  [[], true],
  [['news'], false],
])(
  'with an authorizer and the public channels %j, the guide asks for a token: %s',
  async (publicChannels, needsToken) => {
    const { url } = await serve({
      httpSecret: 'right',
      publicChannels,
      app: (app) => app.authorize(() => undefined),
    });
    const { setup } = await (await fetch(`${url}/console/overview`, { headers: OPERATOR })).json();
    expect(setup.needsToken).toBe(needsToken);
  },
);

test.each(['console.js', 'console.css'])("%s carries uPlot's licence", async (name) => {
  const licence = await readFile(join(ROOT, 'node_modules/uplot/LICENSE'), 'utf8');
  const { url } = await serve();
  expect(await (await fetch(`${url}/console/${name}`)).text()).toContain(licence.trim());
});

test('the overview lists the busiest hundred, and searches all', async () => {
  const stats = createStats(Array.from({ length: 5000 }, (_, index) => [`Room.${index}`, index + 1]));
  const setup = { options: resolveOptions({}), access: { isOpen: () => true } };
  const all = (await overview(stats, setup, '', '')).channels;
  expect([all.count, all.busiest.length, all.busiest[0]]).toEqual([5000, 100, ['Room.4999', 5000]]);
  expect((await overview(stats, setup, ' room.0 ', '')).channels.busiest).toEqual([['Room.0', 1]]);
});
