import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { numbers } from '../../brokers/conformance/case.js';
import { BatchQueue } from '../../brokers/postgres/batch-queue.js';
import { LOCK_CLASS } from '../../brokers/postgres/schema.js';
import { channelProblem } from '../../brokers/topic.js';
import { eventProblem } from '../../src/hub/input/event-name.js';
import { serve } from '../support/fanwire.js';
import { sql, startPostgres, type TestPostgres } from '../support/postgres.js';
import { type Relay, startRelay } from '../support/relay.js';
import { listen } from '../support/stream.js';
import {
  connectApplication,
  freshName,
  heard,
  startNode,
  testConformance,
  urlWith,
} from './postgres/nodes.js';

let postgres: TestPostgres;
let relay: Relay;

beforeAll(async () => {
  postgres = await startPostgres();
  relay = await startRelay(postgres.host, postgres.port);
});

afterAll(async () => {
  await relay?.close();
  await postgres?.stop();
});

describe('conformance', () => testConformance(test, () => ({ url: postgres.url, relay })));

async function setUp(options = {}) {
  const schema = freshName();
  const node = await startNode(postgres.url, schema, options);
  const connect = () => connectApplication(postgres.url, schema);
  const caughtUp = async (one = node) => {
    await one.broker.catchUp();
    return heard(one);
  };
  return { schema, node, caughtUp, connect, app: await connect(), other: await connect() };
}

describe('transactions', () => {
  test('a rollback sends nothing, also to a savepoint', async () => {
    const { app, caughtUp } = await setUp();
    await app.query('BEGIN');
    await app.publish('rolled back');
    expect(await caughtUp()).toEqual([]);
    await app.query('ROLLBACK; BEGIN; SAVEPOINT s');
    await app.publish('undone');
    await app.query('ROLLBACK TO s');
    await app.publish('kept');
    await app.query('COMMIT');
    expect(await caughtUp()).toEqual(['kept']);
  });

  test('one that commits late holds up nobody, and comes before the calls that follow its commit', async () => {
    const { app, other, caughtUp } = await setUp();
    await app.query('BEGIN; SAVEPOINT s');
    await app.publish('late 1');
    for (const text of numbers(3)) {
      await other.publish(text);
      expect((await caughtUp()).at(-1)).toBe(text);
    }
    await app.publish('late 2');
    await app.query('COMMIT');
    await other.publish('after');
    expect(await caughtUp()).toEqual(['0', '1', '2', 'late 1', 'late 2', 'after']);
  });

  test('a late commit of a younger transaction is found too', async () => {
    const { app, other, caughtUp } = await setUp({ postgresPoll: 3600 });
    await other.query('BEGIN; SELECT pg_current_xact_id()');
    await app.query('BEGIN');
    await app.publish('late');
    await other.publish('early');
    await other.query('COMMIT');
    expect(await caughtUp()).toEqual(['early']);
    await app.query('COMMIT');
    expect(await caughtUp()).toEqual(['early', 'late']);
  });

  test('a late commit that takes several moves keeps its order', async () => {
    const { app, other, caughtUp } = await setUp({ postgresMaxLength: 10 });
    await app.query('BEGIN');
    await app.publishRange(0, 34);
    await other.publish('first');
    await caughtUp();
    await app.query('COMMIT');
    await other.publish('last');
    expect(await caughtUp()).toEqual(['first', ...numbers(35), 'last']);
  });

  test('a move does not pass over the dead rows that an open transaction keeps', async () => {
    const { schema, node, app, other, caughtUp } = await setUp({ postgresMaxLength: 1000 });
    await app.query('BEGIN ISOLATION LEVEL REPEATABLE READ');
    await app.publish('open');
    await other.publishRange(1, 5000);
    await caughtUp();
    await node.broker.close();
    await other.publish('next');
    const entriesRead = `SELECT sum(pg_stat_get_xact_tuples_returned(oid))::int AS count FROM pg_class
      WHERE relnamespace = '${schema}'::regnamespace`;
    const [, before, , after] = await other.query(
      `BEGIN; ${entriesRead}; SELECT ${schema}.move(1000, false); ${entriesRead}; COMMIT`,
    );
    expect(after.rows[0].count - before.rows[0].count).toBeGreaterThan(0);
    expect(after.rows[0].count - before.rows[0].count).toBeLessThan(1100);
  });

  test('overlapping transactions reach two nodes once, in the order that is promised', async () => {
    const { schema, node, connect, caughtUp } = await setUp({ postgresPoll: 0.001 });
    const second = await startNode(postgres.url, schema, { postgresPoll: 0.001 });
    const committed = [];
    /** For each message, its transaction's message before it, and how many had been committed at its call. */
    const calls = new Map();
    await Promise.all(
      numbers(6).map(async (writer) => {
        const app = await connect();
        for (let round = 0; round < 30; round++) {
          const texts = numbers(1 + (round % 3)).map((part) => `${writer}.${round}.${part}`);
          await app.query('BEGIN');
          for (const [index, text] of texts.entries()) {
            calls.set(text, [...committed, ...texts.slice(0, index)]);
            await app.publish(text);
          }
          if ((round + Number(writer)) % 5 === 0) await app.query('SELECT pg_sleep(0.01)');
          await app.query(round % 7 === 0 ? 'ROLLBACK' : 'COMMIT');
          if (round % 7 !== 0) committed.push(...texts);
        }
      }),
    );
    const order = await caughtUp(node);
    expect(await caughtUp(second)).toEqual(order);
    expect(order.toSorted()).toEqual(committed.toSorted());
    const places = new Map(order.map((text, place) => [text, place]));
    const isEarly = (text) => calls.get(text).some((before) => places.get(before) > places.get(text));
    expect(order.filter(isEarly)).toEqual([]);
  });

  test('what is published while no node runs comes later, even if it is more than the log keeps', async () => {
    const { schema, node, app } = await setUp();
    await node.broker.close();
    await app.publishRange(0, 99);
    expect(heard(await startNode(postgres.url, schema, { postgresMaxLength: 20 }))).toEqual(numbers(100));
  });
});

describe('publish', () => {
  test('takes text, json and jsonb, and named arguments', async () => {
    const { schema, node, app, caughtUp } = await setUp();
    await app.query(String.raw`
      SELECT ${schema}.publish('a', 'é \x41 ''🙂');
      SELECT ${schema}.publish('a', '{"b": 1,"a":2}'::json, 'made');
      SELECT ${schema}.publish('a', jsonb_build_object('id', 7), idempotency_key => 'clé');
      SELECT ${schema}.publish('a'::varchar, ''::varchar)`);
    expect(await caughtUp()).toEqual([String.raw`é \x41 '🙂`, '{"b": 1,"a":2}', '{"id": 7}', '']);
    expect(node.messages('a').slice(1, 3)).toMatchObject([
      { event: 'made', idempotencyKey: undefined },
      { event: undefined, idempotencyKey: 'clé' },
    ]);
  });

  test('refuses the names that HTTP refuses, and no others', async () => {
    const { schema, app } = await setUp();
    const characters = ['\x01', '\n', '\x1f', ' ', '~', '\x7f', '\x80', '\x9f', '\xa0', ',', '*', '\\', '日'];
    const names = ['', 'open', 'error', 'missedevents', 'lastEventId', 'é'.repeat(128), 'x'.repeat(255)];
    const isRefused = (...values) =>
      app.query(`SELECT ${schema}.publish($1, 'x', $2)`, values).then(
        () => false,
        ({ code, message }) => code === '22023' && message.startsWith('cannot publish: the '),
      );
    for (const name of [...names, ...characters.map((character) => `a${character}`)]) {
      expect([name, await isRefused(name, null)]).toEqual([name, channelProblem(name) !== undefined]);
      expect([name, await isRefused('a', name)]).toEqual([name, eventProblem(name) !== undefined]);
    }
    const call = (args) => app.query(`SELECT ${schema}.publish(${args})`);
    await expect(call(`NULL, 'x'`)).rejects.toThrow('the channel name must have');
    await expect(call(`'a', NULL`)).rejects.toThrow('the data is NULL');
    await expect(call(`'a', 'x', NULL, repeat('é', 128)`)).rejects.toThrow('1 to 255 bytes');
  });
});

describe('the log', () => {
  test('stays bounded, and a node that is trimmed past reports one gap', async () => {
    const { schema, node, app, caughtUp } = await setUp({ postgresMaxLength: 10 });
    const lagging = await startNode(postgres.url, schema, { postgresMaxLength: 10, postgresPoll: 3600 });
    await app.publish('before');
    await caughtUp(lagging);
    await app.publishRange(0, 99);
    expect(await caughtUp(node)).toEqual(['before', ...numbers(100)]);
    const counts = ['log', 'outbox', 'progress'].map(
      (name) => `(SELECT count(*)::int FROM ${schema}.${name}) ${name}`,
    );
    expect((await app.query(`SELECT ${counts}`)).rows).toEqual([{ log: 20, outbox: 0, progress: 1 }]);
    expect(await caughtUp(lagging)).toEqual(['before', 'gap', ...numbers(100).slice(80)]);
  });

  test.each([
    ['emptied', (schema) => `TRUNCATE ${schema}.log`],
    ['cut short', (schema) => `DELETE FROM ${schema}.log WHERE position = 3`],
    [
      'emptied with all the tables',
      (schema) => `TRUNCATE ${schema}.log, ${schema}.outbox, ${schema}.progress RESTART IDENTITY`,
    ],
  ])('gives one gap when it is %s', async (_, statement) => {
    const { schema, app, caughtUp } = await setUp();
    await app.publishRange(0, 1);
    await caughtUp();
    await app.query(statement(schema));
    await app.publish('after');
    expect(await caughtUp()).toEqual(['0', '1', 'gap', 'after']);
  });

  test('gives a gap at once when another log of the same length has taken its place', async () => {
    const { schema, app, caughtUp } = await setUp({ postgresPoll: 3600 });
    await app.publish('old');
    await caughtUp();
    await app.query(`TRUNCATE ${schema}.log, ${schema}.outbox, ${schema}.progress RESTART IDENTITY`);
    await app.publish('new');
    expect(await caughtUp(await startNode(postgres.url, schema))).toEqual(['new']);
    expect(await caughtUp()).toEqual(['old', 'gap', 'new']);
  });

  test('gives a gap where an unread entry was deleted', async () => {
    const { schema, app, caughtUp } = await setUp();
    const lagging = await startNode(postgres.url, schema, { postgresPoll: 3600 });
    await app.publishRange(0, 2);
    await caughtUp();
    await app.query(`DELETE FROM ${schema}.log WHERE data = '1'`);
    expect(await caughtUp(lagging)).toEqual(['0', 'gap', '2']);
  });

  test('is made again when it is dropped, and its cursors do not fit the new one', async () => {
    const { schema, node, app, caughtUp } = await setUp({ brokerHeartbeat: 0.3 });
    await app.publish('same');
    await caughtUp();
    await app.query(`DROP SCHEMA ${schema} CASCADE`);
    await node.until('a gap', () => node.all('gap').length > 0);
    await app.publish('same');
    expect(await caughtUp()).toEqual(['same', 'gap', 'same']);
    const [old, fresh] = node.all('message').map(({ place }) => place);
    expect(fresh.major).toBe(old.major);
    expect(fresh.proof).not.toBe(old.proof);
    expect(node.all('down').map(({ cause }) => cause.message)).toContainEqual(
      expect.stringMatching(/is gone/),
    );
  });
});

describe('a mover', () => {
  test('that finds a table locked leaves no processes waiting, and goes on afterwards', async () => {
    const { schema, node, app, caughtUp } = await setUp({ brokerHeartbeat: 0.2 });
    await app.query(`BEGIN; LOCK ${schema}.log`);
    await app.publish('after');
    await node.until('three attempts', () => node.all('down').length >= 3);
    const { rowCount } = await app.query(
      `SELECT FROM pg_locks WHERE relation = '${schema}.log'::regclass AND NOT granted`,
    );
    expect(rowCount).toBeLessThan(2);
    await app.query('COMMIT');
    expect(await caughtUp()).toEqual(['after']);
  });

  test('that is frozen in the middle of a poll holds up no other node', async () => {
    const { schema, app, caughtUp } = await setUp();
    const link = await startRelay(postgres.host, postgres.port);
    const url = urlWith(postgres.url, { port: link.port });
    const frozen = await startNode(url, schema, { postgresPoll: 0.001, brokerHeartbeat: 0.2 });
    await app.publishRange(0, 2499);
    link.freeze();
    await app.publishRange(2500, 2599);
    expect(await caughtUp()).toEqual(numbers(2600));
    await frozen.until('down', () => !frozen.isUp);
    link.restore();
    expect(await caughtUp(frozen)).toEqual(numbers(2600));
    await link.close();
  });

  test('that dies before its commit loses nothing, and a lock that is kept is named', async () => {
    const { schema, node, app, other, caughtUp } = await setUp({ brokerHeartbeat: 0.2 });
    await other.query(
      `BEGIN; SELECT pg_advisory_xact_lock(${LOCK_CLASS}, '${schema}.log'::regclass::oid::int)`,
    );
    await app.publishRange(0, 2);
    const { rows } = await other.query(
      `SELECT head::int, pg_backend_pid() AS pid FROM ${schema}.move(100, false)`,
    );
    expect(rows[0].head).toBe(4);
    await node.until('down', () => node.all('down').some(({ cause }) => /lock/.test(cause.message)));
    expect(heard(node)).toEqual([]);
    await sql(postgres.url, 'SELECT pg_terminate_backend($1)', [rows[0].pid]);
    expect(await caughtUp()).toEqual(numbers(3));
  });
});

test('at most 256 MiB wait for the database, and what is written makes room again', async () => {
  const queue = new BatchQueue(async () => {});
  const add = () => queue.add('message', 2 ** 20);
  const waiting = numbers(256).map(add);
  await expect(add()).rejects.toMatchObject({ kind: 'unavailable' });
  await Promise.all(waiting);
  await Promise.all(numbers(256).map(add));
});

test('subscribers get SQL and HTTP messages once, resume on another node, and hear of what is too large', async () => {
  const postgresSchema = freshName();
  const options = {
    broker: 'postgres',
    postgresUrl: postgres.url,
    postgresSchema,
    trustedPeers: ['127.0.0.1'],
  };
  const [first, second] = await Promise.all([serve(options), serve(options)]);
  const app = await connectApplication(postgres.url, postgresSchema);
  const stream = await listen(`${first.url}/sse?channels=a`);
  await stream.caughtUp();
  const cursor = stream.cursor;
  await app.query(`SELECT ${postgresSchema}.publish('a', 'once', NULL, 'key')`);
  const headers = { 'idempotency-key': 'key' };
  for (const body of ['once', 'http'])
    await fetch(`${second.url}/publish/a`, { method: 'POST', headers, body });
  await app.query(`SELECT ${postgresSchema}.publish('a', repeat('x', 9000000))`);
  await app.publish('end');
  const expected = ['once', 'http', 'missedevents', 'end'];
  expect(await stream.take(4)).toEqual(expected);
  const resumed = await listen(`${second.url}/sse?channels=a`, { 'last-event-id': cursor });
  expect(await resumed.take(4)).toEqual(expected);
});
