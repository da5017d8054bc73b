import { execFileSync } from 'node:child_process';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { parsePostgresUrl } from '../../brokers/postgres/address.js';
import { shellLine } from '../../brokers/shell-line.js';
import { resolveOptions } from '../../config/load.js';
import { pageAt } from '../docs/pages.js';
import { makeCertificate } from '../support/certificate.js';
import { runCommand } from '../support/command.js';
import { serve } from '../support/fanwire.js';
import { type PrivatePostgres, postgresTool, sql, startPrivatePostgres } from '../support/postgres.js';
import { startProcess } from '../support/process.js';
import { requirePython } from '../support/python.js';
import { listen } from '../support/stream.js';
import { connectApplication, freshName, heard, startNode, unstartedNode, urlWith } from './postgres/nodes.js';

let postgres: PrivatePostgres;
let certificate: Awaited<ReturnType<typeof makeCertificate>>;

beforeAll(async () => {
  certificate = await makeCertificate();
  postgres = await startPrivatePostgres({
    settings: ['ssl = on', "listen_addresses = '127.0.0.1, 127.0.0.2'"],
    files: {
      'server.crt': certificate.cert,
      'server.key': certificate.key,
      'pg_hba.conf': `hostssl all secure 127.0.0.0/8 scram-sha-256
        host all secure 127.0.0.0/8 reject
        host all all 127.0.0.0/8 trust
        local all all trust\n`,
    },
  });
  await sql(
    postgres.url,
    `CREATE ROLE secure LOGIN SUPERUSER PASSWORD 'p@ss, w/rd%';
     CREATE ROLE app LOGIN; CREATE ROLE fanwire_node LOGIN; CREATE ROLE stranger LOGIN`,
  );
});

afterAll(() => Promise.all([postgres?.stop(), certificate?.remove()]));

const as = (username, url = postgres.url) => urlWith(url, { username });
const snippet = (start) => pageAt('docs/postgres.md').fences.find(({ code }) => code.includes(start)).code;
const refusal = (text) => ({ kind: 'refused', message: expect.stringContaining(text) });

async function createDatabase(settings = '') {
  const name = freshName();
  await sql(postgres.url, `CREATE DATABASE ${name} ${settings}`);
  return urlWith(postgres.url, { pathname: name });
}

describe('the guide', () => {
  let url: string;
  let appUrl: string;

  beforeAll(async () => {
    url = await createDatabase();
    appUrl = as('app', url);
    const { stdout } = await runCommand(['schema']);
    const psql = [
      await postgresTool('psql'),
      ['--single-transaction', '-v', 'ON_ERROR_STOP=1', '-f', '-', url],
    ];
    execFileSync(...psql, { input: stdout });
    await sql(url, snippet('TO app;') + snippet('TO fanwire_node;'));
    await sql(
      url,
      `CREATE TABLE orders (id int PRIMARY KEY, state text); INSERT INTO orders VALUES (7, 'new');
       GRANT ALL ON orders TO app`,
    );
  });

  async function subscribe(channel) {
    const server = await serve({ broker: 'postgres', postgresUrl: as('fanwire_node', url) });
    const stream = await listen(`${server.url}/sse?channels=${channel}`);
    await stream.caughtUp();
    return stream;
  }

  async function runProgram(program, args) {
    const started = startProcess(program, args, { env: { ...process.env, DATABASE_URL: appUrl } });
    expect([await started.exited, started.output()]).toEqual([0, '']);
  }

  test('publishes from SQL, Node and Python', async () => {
    const stream = await subscribe('orders');
    await sql(appUrl, snippet('BEGIN;'));
    await runProgram(process.execPath, ['--input-type=module', '-e', snippet("from 'pg'")]);
    await runProgram(await requirePython('psycopg'), ['-c', snippet('import psycopg')]);
    const paid = { id: 7, state: 'paid' };
    expect((await stream.take(3)).map((text) => JSON.parse(text))).toEqual([{ id: 7 }, paid, paid]);
  });

  test('publishes from a trigger', async () => {
    const stream = await subscribe('orders.8');
    await sql(url, snippet('CREATE TRIGGER'));
    await sql(
      appUrl,
      `INSERT INTO orders VALUES (8, 'new'); UPDATE orders SET state = 'paid'; DELETE FROM orders`,
    );
    await stream.take(3);
    expect(stream.messages().map(({ event, data }) => [event, JSON.parse(data).state])).toEqual([
      ['insert', 'new'],
      ['update', 'paid'],
      ['delete', 'paid'],
    ]);
  });

  test('gives the application nothing but publish, and others not even that', async () => {
    for (const statement of [
      'SELECT * FROM fanwire.log',
      'SELECT * FROM fanwire.outbox',
      "INSERT INTO fanwire.outbox (channel, data) VALUES ('a', '')",
      'SELECT fanwire.move(1, false)',
    ]) {
      await expect(sql(appUrl, statement)).rejects.toThrow('permission denied');
    }
    await sql(url, 'GRANT USAGE ON SCHEMA fanwire TO stranger');
    for (const type of ['text', 'json', 'jsonb']) {
      const call = sql(as('stranger', url), `SELECT fanwire.publish('a', '1'::${type})`);
      await expect(call).rejects.toThrow('permission denied for function publish');
    }
  });

  test("gives the node's role all that it needs", async () => {
    const node = await startNode(as('fanwire_node', url), 'fanwire');
    await node.publish('a', 'own');
    await node.receives('a', 'own');
    const side = await node.startSide();
    await side.send('beside');
    await side.receives('beside');
    const [waiting] = await sql(url, snippet('AS waiting'));
    expect(waiting).toMatchObject({ waiting: '0' });
  });

  test("the console's line delivers", async () => {
    const stream = await subscribe('news');
    const line = shellLine(resolveOptions({ broker: 'postgres', postgresUrl: appUrl }));
    await runProgram('sh', ['-c', `${line.replace('psql', await postgresTool('psql'))} >/dev/null`]);
    expect(await stream.take(1)).toEqual(['hello']);
  });
});

describe('the schema', () => {
  test('is created by several nodes at once', async () => {
    const schema = freshName();
    const nodes = await Promise.all(Array.from({ length: 6 }, () => startNode(postgres.url, schema)));
    for (const node of nodes) expect(node.reports.map(({ type }) => type)).toEqual(['skip', 'up']);
    expect(new Set(nodes.map((node) => node.places()[0].proof)).size).toBe(1);
  });

  test('is filled by a role that owns it, and has no right on the database', async () => {
    const schema = freshName();
    await sql(postgres.url, `CREATE SCHEMA ${schema} AUTHORIZATION stranger`);
    expect((await startNode(as('stranger'), schema)).isUp).toBe(true);
  });

  test('stops the start with its cure if it cannot be made or used', async () => {
    const schema = freshName();
    const start = (url = postgres.url) => unstartedNode(url, schema).start();
    await expect(start(as('stranger'))).rejects.toMatchObject(refusal('`fanwire schema`'));
    await sql(postgres.url, `CREATE SCHEMA ${schema}; CREATE TABLE ${schema}.log ()`);
    await expect(start()).rejects.toMatchObject(refusal('choose another --postgres-schema'));
    await sql(postgres.url, `DROP TABLE ${schema}.log`);
    await start();
    await expect(start(as('stranger'))).rejects.toMatchObject(refusal('permission denied for schema'));
    await sql(postgres.url, `GRANT USAGE ON SCHEMA ${schema} TO stranger`);
    await expect(start(as('stranger'))).rejects.toMatchObject(refusal(`DELETE on "${schema}".log`));
  });

  test('of a later release is used if it says that it may be', async () => {
    const schema = freshName();
    await startNode(postgres.url, schema);
    const setVersion = (versions) =>
      sql(
        postgres.url,
        `CREATE OR REPLACE FUNCTION ${schema}.schema_version(OUT version integer, OUT oldest_supported integer)
         LANGUAGE sql AS 'SELECT ${versions}'`,
      );
    await setVersion('2, 1');
    await startNode(postgres.url, schema);
    await setVersion('3, 2');
    await expect(startNode(postgres.url, schema)).rejects.toMatchObject(refusal('has version 3'));
  });

  test('is printed under the name that is set', async () => {
    const { stdout } = await runCommand(['schema'], { env: { FANWIRE_POSTGRES_SCHEMA: ' Push ' } });
    expect(stdout).toContain('CREATE FUNCTION "push".publish(');
    expect(() => resolveOptions({ postgresSchema: 'a"; b' })).toThrow('letters, digits');
  });

  test('works in a database with other settings', async () => {
    const url = await createDatabase("ENCODING 'SQL_ASCII' TEMPLATE template0");
    const settings = [
      "default_transaction_isolation = 'serializable'",
      "bytea_output = 'escape'",
      'standard_conforming_strings = off',
      'synchronous_commit = off',
      "search_path = ''",
    ];
    for (const setting of settings)
      await sql(url, `ALTER DATABASE ${new URL(url).pathname.slice(1)} SET ${setting}`);
    const nodes = await Promise.all([1, 2, 3].map(() => startNode(url, 'fanwire', { postgresPoll: 0.001 })));
    const app = await connectApplication(url, 'fanwire');
    for (let count = 0; count < 100; count++) await app.query("SELECT fanwire.publish('日本', 'é')");
    await nodes[0].publish('日本', 'end');
    for (const node of nodes) {
      await node.receives('日本', 'end');
      expect(heard(node)).toEqual([...Array(100).fill('é'), 'end']);
      expect(node.all('down')).toEqual([]);
    }
  });

  test('is refused by a database that cannot hold every name', async () => {
    const url = await createDatabase("ENCODING 'LATIN1' TEMPLATE template0");
    await expect(startNode(url, 'fanwire')).rejects.toMatchObject(refusal('encoding is LATIN1'));
  });
});

describe('connecting', () => {
  const password = encodeURIComponent('p@ss, w/rd%');
  const secure = (search, parts = {}) => urlWith(as('secure'), { password, search, ...parts });
  const start = (url, postgresCaFile = '') => startNode(url, 'connecting', { postgresCaFile });
  const otherName = { hostname: '127.0.0.2' };

  test('uses TLS as sslmode and the authorities say', async () => {
    const { certFile } = certificate;
    for (const [url, caFile] of [
      [secure('')],
      [secure('sslmode=Require')],
      [secure(''), certFile],
      [secure(`sslmode=verify-full&sslrootcert=${certFile}`)],
      [secure('sslmode=verify-ca', otherName), certFile],
    ]) {
      expect((await start(url, caFile)).isUp).toBe(true);
    }
  });

  test('names a fault that waiting cannot cure', async () => {
    const { certFile } = certificate;
    const other = await makeCertificate();
    onTestFinished(other.remove);
    for (const [text, url, caFile] of [
      ['self-signed certificate', secure('sslmode=verify-full')],
      ['self-signed certificate', secure('sslmode=require'), other.certFile],
      ['does not match', secure('', otherName), certFile],
      ['pg_hba.conf', secure('sslmode=disable')],
      ['remove one', secure('sslmode=disable'), certFile],
      ['holds no certificate', secure(''), certificate.keyFile],
      ['password authentication failed', secure('', { password: 'wrong' })],
      ['wants a password', secure('', { password: '' })],
      ['"absent" does not exist', secure('', { pathname: 'absent' })],
    ]) {
      await expect(start(url, caFile)).rejects.toMatchObject(refusal(text));
    }
  });

  test('reaches a Unix socket', async () => {
    const url = `postgresql:///postgres?host=${postgres.folder}&port=${postgres.port}&user=postgres`;
    expect((await start(url)).isUp).toBe(true);
  });

  test.each([
    [
      'POSTGRES://u:a@b,c+d@[::1]:6/my%20db',
      { user: 'u', password: 'a@b,c+d', host: '::1', port: '6', dbname: 'my db' },
    ],
    [
      'postgres://%2Frun/db?SSLMODE=no-verify&options=-c%20a=b',
      { host: '/run', dbname: 'db', sslmode: 'require', options: '-c a=b' },
    ],
    ['postgres://u@/?ssl=true', { user: 'u', ssl: 'true', sslmode: 'verify-full' }],
  ])('reads %s', (url, address) => {
    expect(parsePostgresUrl(url)).toEqual(address);
  });

  test.each([
    ['host=db user=u', 'must start with postgres://'],
    ['postgres://u:secret@a:1,b:2/db', 'must name one host'],
    ['postgres://u:se/cret@db/x', 'percent-encode'],
    ['postgres://u:1/secret@db', 'percent-encode'],
    ['postgres://u:secret%@db', '%25'],
    ['postgres://u:secret@db:70000', 'port from 1'],
    ['postgres://u:secret@db?sslmode=on', 'verify-full'],
  ])('refuses %s', (postgresUrl, text) => {
    expect(() => resolveOptions({ postgresUrl })).toThrow(text);
    expect(() => resolveOptions({ postgresUrl })).not.toThrow('cret');
  });
});
