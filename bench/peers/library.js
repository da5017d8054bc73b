// The least server that each Node library needs for the load: node library.js NAME PORT
import { createServer } from 'node:http';
import { createChannel, createSession } from 'better-sse';
import SseChannel from 'sse-channel';

const LIBRARIES = {
  'better-sse': {
    open: () => createChannel(),
    add: async (channel, req, res) => channel.register(await createSession(req, res, { serializer: String })),
    send: (channel, data) => channel.broadcast(data),
  },
  'sse-channel': {
    open: () => new SseChannel({ historySize: 100 }),
    add: (channel, req, res) => channel.addClient(req, res),
    send: (channel, data, id) => channel.send({ id, data }),
  },
};

const library = LIBRARIES[process.argv[2]];
const channels = new Map();
let lastId = 0;

createServer({ keepAliveTimeout: 0 }, (req, res) => {
  const name = req.url.slice('/sub/'.length);
  if (!channels.has(name)) channels.set(name, library.open());
  if (req.method === 'GET') return library.add(channels.get(name), req, res);
  const chunks = [];
  req.on('data', (chunk) => chunks.push(chunk));
  req.on('end', () => {
    library.send(channels.get(name), Buffer.concat(chunks).toString(), ++lastId);
    res.end();
  });
}).listen({ host: '127.0.0.1', port: Number(process.argv[3]), backlog: 4096 });
