// The least that a server on node:http can do for a publish: read the body, write it to the subscribers, answer.
// node bare-http.js PORT [history]
import { writeSync } from 'node:fs';
import { createServer } from 'node:http';
import { keep } from './history.js';

const hasHistory = process.argv[3] === 'history';
const channels = new Map();
let lastId = 0;

createServer({ keepAliveTimeout: 0 }, (req, res) => {
  const name = req.url.slice('/sub/'.length);
  if (req.method === 'GET') {
    if (!channels.has(name)) channels.set(name, []);
    channels.get(name).push(req.socket._handle.fd);
    req.socket.write('HTTP/1.1 200 OK\r\n\r\n');
    return;
  }
  const chunks = [];
  req.on('data', (chunk) => chunks.push(chunk));
  req.on('end', () => {
    const [id, body] = [++lastId, Buffer.concat(chunks)];
    const frame = `data: ${hasHistory ? keep(name, id, body) : body}\nid: ${id}\n\n`;
    for (const fd of channels.get(name) ?? []) writeSync(fd, frame);
    res.end('{"status":"ok"}');
  });
}).listen({ host: '127.0.0.1', port: Number(process.argv[2]), backlog: 4096 });
