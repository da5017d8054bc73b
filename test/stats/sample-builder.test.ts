import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { busiest } from '../../src/stats/busiest.js';
import { metricName } from '../../src/stats/export/channel-name.js';
import * as graphite from '../../src/stats/export/graphite.js';
import { SampleBuilder } from '../../src/stats/export/sample-builder.js';
import * as statsd from '../../src/stats/export/statsd.js';
import { createStats } from './node-stats.js';

const PLAIN = {
  graphite: graphite.createFormat().plainCharacter,
  statsd: statsd.createFormat().plainCharacter,
};

describe("a channel's metric name", () => {
  test.each([
    ['news', 'news', 'news'],
    ['orders.eu-west.new_york', 'orders.eu-west.new_york', 'orders.eu-west.new_york'],
    ['user:42', 'user:42', 'user__3A42'],
    ['é', 'é', '__C3__A9'],
    ['a b/c', 'a__20b__2Fc', 'a__20b__2Fc'],
    ['a__20b', 'a__5F_20b', 'a__5F_20b'],
    ['.a..b.', '__2Ea__2E.b__2E', '__2Ea__2E.b__2E'],
    ['news.*', 'news.__2A', 'news.__2A'],
    ['_server.connections', '__5Fserver.connections', '__5Fserver.connections'],
    ['_servers', '_servers', '_servers'],
  ])('of %j is %j in graphite and %j in statsd', (topic, inGraphite, inStatsd) => {
    expect(metricName(topic, PLAIN.graphite)).toBe(inGraphite);
    expect(metricName(topic, PLAIN.statsd)).toBe(inStatsd);
  });

  test.each(Object.entries(PLAIN))('in %s is one safe word that decodes to the channel', (_, plain) => {
    const pieces = [...'_._.2F0 /;:|\u00a0\u2028é日😀', '__', '_server', '5F'];
    fc.assert(
      fc.property(fc.string({ unit: fc.constantFrom(...pieces), minLength: 1, maxLength: 12 }), (topic) => {
        const name = metricName(topic, plain);
        expect(name).not.toMatch(/[\s/;|]|^\.|\.\.|\.$|^_server(\.|$)/);
        expect(decodeURIComponent(name.replace(/__(?=[0-9A-F]{2})/g, '%'))).toBe(topic);
      }),
      { seed: 4, numRuns: 3000 },
    );
  });

  test.each(Object.entries(PLAIN))('in %s is cut to fit a file name, and stays its own', (_, plain) => {
    const long = [`${'日'.repeat(84)}a`, `${'日'.repeat(84)}b`, 'x'.repeat(255), 'x'.repeat(254)];
    const cut = long.map((topic) => metricName(topic, plain));
    const names = [...cut, ...cut.map((name) => metricName(name, plain))];
    expect(new Set(names).size).toBe(8);
    for (const name of names) expect(Buffer.byteLength(name)).toBeLessThanOrEqual(250);
  });
});

test('the busiest channels are those that a full sort puts first', async () => {
  await fc.assert(
    fc.asyncProperty(fc.array(fc.integer({ min: 1, max: 12 })), fc.nat(12), async (counts, limit) => {
      const chosen = await busiest(
        counts.map((count, index) => [`c${index}`, count]),
        limit,
      );
      expect(chosen.map(([, count]) => count)).toEqual(counts.toSorted((a, b) => b - a).slice(0, limit));
    }),
    { seed: 4 },
  );
});

describe('samples', () => {
  const values = async (builder, stats) =>
    Object.fromEntries((await builder.take(stats)).map(({ name, value }) => [name, value]));
  const channels = async (builder, counts) =>
    Object.fromEntries(
      Object.entries(await values(builder, createStats(Object.entries(counts)))).filter(
        ([name]) => !name.includes('_server.'),
      ),
    );

  test.each([
    ['app', 'app.a'],
    ['app.', 'app.a'],
    ['app.web1..', 'app.web1.a'],
    ['', 'a'],
  ])('under the path %j are named like %j', async (path, name) => {
    expect(await channels(new SampleBuilder(path, 9, PLAIN.graphite), { a: 1 })).toEqual({ [name]: 1 });
  });

  test('with raw names, sum the channels that share a name, and escape what would break a line', async () => {
    const builder = new SampleBuilder('', 9, graphite.createFormat().rawCharacter, { isRaw: true });
    const counts = { 'a/b': 1, 'a.b': 2, 'x 9;t=1': 4, '/': 5 };
    expect(await channels(builder, counts)).toEqual({ 'a.b': 3, 'x__209__3Bt=1': 4, __2F: 5 });
    builder.arrived();
    expect((await channels(builder, { 'a/b': 1 }))['a.b']).toBe(1);
  });

  test.each([
    ['', '_server/connections', 'app._server.connections', 'app.__5Fserver.connections'],
    ['app.own', 'own/connections', 'app.own.connections', 'app.__6Fwn.connections'],
    ['app', 'connections', 'app.connections', 'app.__63onnections'],
  ])(
    "under the server path %j, the channel %j cannot pose as the server's",
    async (serverPath, topic, own, moved) => {
      const builder = new SampleBuilder('app', 9, PLAIN.graphite, { serverPath, isRaw: true });
      expect(await values(builder, createStats([[topic, 99]]))).toMatchObject({ [own]: 7, [moved]: 99 });
    },
  );

  test('name the busiest channels and sum the rest', async () => {
    const stats = createStats(Object.entries({ a: 1, b: 9, c: 2, d: 5 }));
    const taken = await values(new SampleBuilder('', 2, PLAIN.graphite), stats);
    expect(taken).toMatchObject({
      b: 9,
      d: 5,
      '_server.other_channels': 2,
      '_server.other_subscriptions': 3,
    });
    expect(Object.keys(taken).filter((name) => !name.startsWith('_server.'))).toEqual(['b', 'd']);
  });

  test('keep a channel at the cut until another has more subscribers', async () => {
    const builder = new SampleBuilder('', 1, PLAIN.graphite);
    await channels(builder, { b: 1 });
    builder.arrived();
    expect(await channels(builder, { a: 1, b: 1, c: 1 })).toEqual({ b: 1 });
    expect(await channels(builder, { a: 2, b: 1 })).toEqual({ a: 2, b: 0 });
  });

  test('give an emptied channel as 0 until that has arrived once', async () => {
    const builder = new SampleBuilder('', 9, PLAIN.graphite);
    await channels(builder, { a: 3 });
    builder.arrived();
    expect(await channels(builder, {})).toEqual({ a: 0 });
    expect(await channels(builder, {})).toEqual({ a: 0 });
    builder.arrived();
    expect(await channels(builder, {})).toEqual({});
  });

  test('give the delivery times of the last interval alone', async () => {
    const builder = new SampleBuilder('', 9, PLAIN.graphite);
    const stats = createStats();
    const quantiles = async () => {
      const taken = await values(builder, stats);
      return [taken['_server.delivery_seconds.p50'], taken['_server.delivery_seconds.p99']];
    };
    for (const seconds of [0.0009, 0.0009, 0.2]) stats.totals.observeDelivery(seconds);
    expect(await quantiles()).toEqual([0.001, 0.25]);
    stats.totals.observeDelivery(60);
    expect(await quantiles()).toEqual([2.5, 2.5]);
    expect(await quantiles()).toEqual([0, 0]);
  });
});
