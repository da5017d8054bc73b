import { setTimeout as sleep } from 'node:timers/promises';
import { type ChannelModel, connect } from 'amqplib';
import { startRabbitmq, startRabbitmqCluster } from '../support/rabbitmq.js';
import type { BrokerName, Service } from './brokers.js';
import { eventually } from './eventually.js';
import { END } from './record.js';

const MEMBERS = 3;
const READ_MS = 60_000;
const HEAL_MS = 240_000;
const TRY_MS = 10_000;

export async function startSingleRabbitmq(stream: string): Promise<Service> {
  const rabbitmq = await startRabbitmq();
  return {
    addresses: [rabbitmq],
    faults: { 'broker restart': { begin: rabbitmq.kill, end: rabbitmq.restart } },
    readLog: () => readStream(rabbitmq.url, stream),
    stop: rabbitmq.stop,
  };
}

/**
 * Under autoheal both sides of a partition go on serving, and the smaller one restarts when they meet again. With three
 * members that can leave them with different bindings, where `amqp` cannot keep its promise. So for `amqp` the member
 * is restarted before the sides meet.
 */
export async function startReplicatedRabbitmq(stream: string, broker: BrokerName): Promise<Service> {
  const restartsFirst = broker === 'amqp';
  const members = await startRabbitmqCluster(MEMBERS, ['cluster_partition_handling = autoheal']);
  const urls = members.map(({ url }) => url);
  return {
    addresses: members,
    faults: {
      partition: {
        begin: (member) => members[member].partition(),
        async end(member) {
          if (restartsFirst) await members[member].kill();
          members[member].heal();
          if (restartsFirst) await members[member].restart();
          if (!(await eventually(() => isWhole(urls), HEAL_MS))) throw new Error('the cluster did not heal');
          // A stream confirms only what a majority has stored, so its log never forks.
          return { discarded: [], hasForked: false };
        },
      },
    },
    async readLog() {
      // Autoheal may restart a member some time after the sides have met again.
      let payloads: string[] | undefined;
      await eventually(async () => {
        if (await isWhole(urls)) payloads = await readStream(urls[0], stream).catch(() => undefined);
        return payloads !== undefined;
      }, HEAL_MS);
      return payloads ?? readStream(urls[0], stream);
    },
    stop: () => Promise.all(members.map((member) => member.stop())),
  };
}

/** Whether a new queue on each member gets a message from every member. */
async function isWhole(urls: string[]): Promise<boolean> {
  const connections: ChannelModel[] = [];
  async function exchangeMessages() {
    for (const url of urls) connections.push((await connect(url)).on('error', () => {}));
    const channels = await Promise.all(connections.map((connection) => connection.createChannel()));
    for (const channel of channels) channel.on('error', () => {});
    for (const reader of channels) {
      const { queue } = await reader.assertQueue('', { exclusive: true });
      let left = channels.length;
      await new Promise((resolve, reject) => {
        reader.consume(queue, () => --left === 0 && resolve(true), { noAck: true }).catch(reject);
        for (const writer of channels) writer.sendToQueue(queue, Buffer.alloc(0));
      });
    }
    return true;
  }
  const isWhole = await Promise.race([
    exchangeMessages().catch(() => false),
    sleep(TRY_MS, false, { ref: false }),
  ]);
  for (const connection of connections) connection.close().catch(() => {});
  if (!isWhole) await sleep(500);
  return isWhole;
}

/** A stream does not say where it ends, so this reads up to the first `END`. */
async function readStream(url: string, queue: string): Promise<string[]> {
  const connection = (await connect(url)).on('error', () => {});
  try {
    const channel = await connection.createChannel();
    await channel.prefetch(1000);
    const payloads: string[] = [];
    let isDone = false;
    return await new Promise((resolve, reject) => {
      setTimeout(reject, READ_MS, new Error('the stream does not hold the closing message')).unref();
      const take = (message) => {
        const payload = message.content.toString();
        isDone ||= payload === END;
        if (isDone) return resolve(payloads);
        if (message.properties.type !== 'fanwire.marker') payloads.push(payload);
        channel.ack(message);
      };
      channel.on('error', reject).on('close', () => reject(new Error('RabbitMQ closed the channel')));
      channel.consume(queue, take, { arguments: { 'x-stream-offset': 'first' } }).catch(reject);
    });
  } finally {
    // Not awaited: it never settles if the socket ends before RabbitMQ's answer.
    connection.close().catch(() => {});
  }
}
