import { inspect } from 'node:util';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { AmqpBroker } from '../../brokers/amqp.js';
import { AmqpStreamBroker } from '../../brokers/amqp-stream.js';
import { makeCertificate } from '../support/certificate.js';
import { freePort } from '../support/ports.js';
import { type PrivateRabbitmq, startPrivateRabbitmq } from '../support/rabbitmq.js';
import { asClient, comesBack, freshName, optionsFor, silent, started } from './amqp/nodes.js';

const PASSWORD = 'p@ss:w/rd,é%';
const ESCAPED = encodeURIComponent(PASSWORD);

let rabbitmq: PrivateRabbitmq;
let certificate: Awaited<ReturnType<typeof makeCertificate>>;
let tlsPort: number;

beforeAll(async () => {
  certificate = await makeCertificate();
  tlsPort = await freePort();
  rabbitmq = await startPrivateRabbitmq([
    `listeners.ssl.1 = 127.0.0.1:${tlsPort}`,
    `ssl_options.certfile = ${certificate.certFile}`,
    `ssl_options.keyfile = ${certificate.keyFile}`,
    'max_message_size = 100000',
  ]);
  await rabbitmq.control('add_user', 'app', PASSWORD);
  await rabbitmq.control('add_vhost', 'a/b');
  // The permissions of docs/rabbitmq.md, for exchanges named test… and streams named fanwire….
  const [own, shared] = ['^fanwire', '^(fanwire|test)'];
  await rabbitmq.control('set_permissions', '-p', '/', 'app', own, `${shared}|^amq\\.default$`, shared);
  await rabbitmq.control('set_permissions', '-p', 'a/b', 'app', '.*', '.*', '.*');
});

afterAll(async () => {
  await rabbitmq?.stop();
  await certificate?.remove();
});

const urlOf = (login: string, vhost = '') => `amqp://${login}@127.0.0.1:${rabbitmq.port}/${vhost}`;

describe.each([
  ['amqp', AmqpBroker],
  ['amqp-stream', AmqpStreamBroker],
])('%s', (_, Adapter) => {
  const start = (url: string, more = {}, name = freshName()) =>
    started(new Adapter(optionsFor(url, name, more), silent));

  async function expectToCarry(starting: ReturnType<typeof start>) {
    const node = await starting;
    await node.subscribe('a');
    await node.publish('a', 'hello');
    await node.receives('a', 'hello');
    expect(node.texts('a')).toEqual(['hello']);
  }

  test('logs in from a URL or from single options', async () => {
    await expectToCarry(start(urlOf(`app:${ESCAPED}`, 'a%2Fb')));
    const login = { amqpUsername: 'app', amqpPassword: PASSWORD, amqpVhost: 'a/b' };
    await expectToCarry(start('', { amqpUrl: [], amqpPort: rabbitmq.port, ...login }));
  });

  test.each([
    ['app:hunter2', '', /refused the login of "app"/],
    [`app:${ESCAPED}`, 'missing', /refused the vhost "missing"/],
    [`app:${ESCAPED}`, '', /lacks a permission/],
  ])('ends the start for %s at /%s, and tells no password', async (login, vhost, cause) => {
    const error = await start(urlOf(login, vhost)).catch((error) => error);
    expect(error.message).toMatch(cause);
    for (const secret of ['hunter2', PASSWORD, ESCAPED])
      expect(inspect(error, { depth: 9 })).not.toContain(secret);
  });

  test('works with the documented permissions on an exchange that it may not configure', async () => {
    const name = freshName();
    await asClient(rabbitmq.url, (channel) => channel.assertExchange(name, 'topic'));
    await expectToCarry(start(urlOf(`app:${ESCAPED}`), { amqpStream: `fanwire.${name}` }, name));
  });

  test('uses TLS, and ends the start for a certificate that it cannot trust', async () => {
    const url = `amqps://127.0.0.1:${tlsPort}`;
    await expectToCarry(start(url, { amqpCaFile: certificate.certFile }));
    await expect(start(url)).rejects.toThrow(/TLS.*--amqp-ca-file/);
    await expect(start(`amqps://127.0.0.1:${rabbitmq.port}`)).rejects.toThrow(/TLS.*check the port/);
  });

  test('refuses a message that RabbitMQ finds too large, and stays up', async () => {
    const node = await start(rabbitmq.url);
    await expect(node.publish('a', 'x'.repeat(100_001))).rejects.toMatchObject({ kind: 'refused' });
    await expectToCarry(Promise.resolve(node));
    expect(node.all('down')).toEqual([]);
  });

  test('answers at once under a memory alarm, and never sends what it refused', async () => {
    const node = await start(rabbitmq.url, { brokerHeartbeat: 1 });
    const clear = () => rabbitmq.control('set_vm_memory_high_watermark', '0.4');
    onTestFinished(async () => void (await clear()));
    await rabbitmq.control('set_vm_memory_high_watermark', '0');
    const outcome = (text: string) =>
      node.publish('a', text).then(
        () => 'sent',
        ({ kind }) => kind,
      );
    await expect.poll(() => outcome('early')).toBe('unavailable');
    await node.subscribe('a');
    await expect(node.publish('a', 'refused')).rejects.toThrow(/blocks publishers \(low on memory/);
    await clear();
    await expect.poll(() => outcome('after')).toBe('sent');
    await node.receives('a', 'after');
    expect(node.texts('a')).not.toContain('refused');
    expect([...node.all('down'), ...node.all('gap')]).toEqual([]);
  });
});

test('amqp-stream finds out that an exchange which it may not configure is direct', async () => {
  const name = freshName();
  await asClient(rabbitmq.url, (channel) => channel.assertExchange(name, 'direct'));
  const options = optionsFor(urlOf(`app:${ESCAPED}`), name, { amqpStream: `fanwire.${name}` });
  await expect(started(new AmqpStreamBroker(options, silent))).rejects.toThrow(/seems to be direct/);
});

test('amqp goes down and comes back when an operator deletes its queue', async () => {
  const node = await started(new AmqpBroker(optionsFor(rabbitmq.url, freshName()), silent));
  const queues = await rabbitmq.control('list_queues', 'name');
  const [queue] = /^fanwire\.node\.[\w-]+$/m.exec(queues) ?? [];
  await rabbitmq.control('delete_queue', queue as string);
  await comesBack(node);
  expect(node.all('down')[0]?.cause.message).toMatch(/queue was deleted/);
});
