// The least that a server fed by amqplib can do: one write a message, to the one subscriber of its routing key.
// With "history" it also does the least that resuming without silent gaps takes: it keeps the messages, and asks
// RabbitMQ as often as Fanwire does whether the queue has dropped any.
// node bare-amqp.js PORT AMQP_URL EXCHANGE [history]
import { writeSync } from 'node:fs';
import { createServer } from 'node:net';
import { connect } from 'amqplib';
import { keep } from './history.js';

const MESSAGES_PER_CHECK = 50;

const [port, url, exchange, mode] = process.argv.slice(2);
const channel = await (await connect(url, { noDelay: true })).createChannel();
await channel.assertExchange(exchange, 'topic');
const { queue } = await channel.assertQueue('', { exclusive: true });
await channel.bindQueue(queue, exchange, '#');

const sockets = new Map();
let lastId = 0;

function deliver({ fields, content }) {
  const socket = sockets.get(fields.routingKey);
  if (socket) writeSync(socket._handle.fd, `data: ${content}\nid: ${++lastId}\n\n`);
}

const { queue: dropped } = await channel.assertQueue('', { exclusive: true });

function keepAndDeliver({ fields, content }) {
  deliver({ fields, content: keep(fields.routingKey, lastId + 1, content) });
  if (lastId % MESSAGES_PER_CHECK === 0) channel.checkQueue(queue).then(() => channel.get(dropped));
}
await channel.consume(queue, mode === 'history' ? keepAndDeliver : deliver, { noAck: true });

createServer({ noDelay: true }, (socket) => {
  socket.on('error', () => {});
  socket.once('data', (head) => {
    sockets.set(/\/sub\/(\w+)/.exec(head)?.[1], socket);
    socket.write('HTTP/1.1 200 OK\r\n\r\n');
  });
}).listen(Number(port), '127.0.0.1', 4096);
