// The least that a server on node:tls can do: it keeps no request or response, and writes one buffer to each socket.
// node bare-tls.js PORT TLS_PORT CERT_FILE KEY_FILE
import { readFileSync } from 'node:fs';
import { createServer as createHttpServer } from 'node:http';
import { createServer } from 'node:tls';

const [port, tlsPort, certFile, keyFile] = process.argv.slice(2);
const sockets = [];
let lastId = 0;

createServer({ cert: readFileSync(certFile), key: readFileSync(keyFile), noDelay: true }, (socket) => {
  socket.on('error', () => {});
  socket.once('data', () => {
    sockets.push(socket);
    socket.write('HTTP/1.1 200 OK\r\n\r\n');
  });
}).listen(Number(tlsPort), '127.0.0.1', 4096);

createHttpServer({ keepAliveTimeout: 0 }, async (req, res) => {
  const frame = Buffer.from(`data: ${Buffer.concat(await req.toArray())}\nid: ${++lastId}\n\n`);
  for (const socket of sockets) socket.write(frame);
  res.end('{"status":"ok"}');
}).listen(Number(port), '127.0.0.1');
