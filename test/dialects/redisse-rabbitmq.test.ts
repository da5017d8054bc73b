import { randomUUID } from 'node:crypto';
import { connect } from 'amqplib';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { startCommand } from '../support/command.js';
import { startRabbitmq, type TestRabbitmq } from '../support/rabbitmq.js';
import { listen } from '../support/stream.js';

let broker: TestRabbitmq;
beforeAll(async () => {
  broker = await startRabbitmq();
});
afterAll(() => broker.stop());

test('one message from RabbitMQ reaches Redisse, django-sse and a stream of our own, across workers', async () => {
  const exchange = randomUUID();
  const flags = `--preset redisse --preset django-sse --workers 2 --broker amqp --amqp-exchange-name ${exchange}`;
  const command = await startCommand([...flags.split(' '), '--amqp-url', broker.url]);
  onTestFinished(() => command.stop());
  await expect.poll(async () => (await fetch(`${command.url}/ready`)).status).toBe(200);
  const streams = await Promise.all(
    ['/redisse/?a', '/sse/a/', '/?channels=a'].map((path) =>
      listen(command.url + path, { Accept: 'text/event-stream' }),
    ),
  );

  const connection = await connect(broker.url);
  onTestFinished(() => connection.close());
  const channel = await connection.createChannel();
  channel.publish(exchange, 'a', Buffer.from('hello'), { headers: { 'sse-event': 'note' } });
  for (const stream of streams) {
    await stream.take(1);
    expect(stream.messages()).toMatchObject([{ event: 'note', data: 'hello' }]);
  }
});
