import { once } from 'node:events';
import { createServer as createHttpServer, type ServerResponse } from 'node:http';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { interceptAccepts } from './accepted-socket.js';
import { descriptorOf, destroyAfter, writeAtOnce } from './descriptors.js';
import { interceptLateRequests } from './late-requests.js';
import { answerAtOnce } from './responses.js';
import { paceEnd } from './socket-ends.js';
import { takeSocket } from './sockets.js';

/** It needs a few turns of the event loop. This only ends a test that hangs. */
const TIMEOUT_MS = 5000;

const REQUEST = 'GET / HTTP/1.1\r\nHost: localhost\r\n\r\n';
const ANSWER = 'written';

type Until = { signal: AbortSignal };

let outcome: Promise<string | undefined> | undefined;

/**
 * Tries the fast path's uses of Node's internals on a loopback connection, once in a process. Says why they
 * do not work, if they do not. Internals may change in any release, so a version number proves nothing.
 */
export function fastPathProblem(): Promise<string | undefined> {
  outcome ??= tryFastPath().then(
    () => undefined,
    (error: Error) => error.message,
  );
  return outcome;
}

async function tryFastPath(): Promise<void> {
  const until = { signal: AbortSignal.timeout(TIMEOUT_MS) };
  const http = createHttpServer();
  const listener = createServer().listen(0, '127.0.0.1');
  const sockets: Socket[] = [];
  try {
    await once(listener, 'listening', until);
    http.emit('listening');
    if (!interceptLateRequests(http, () => {})) throw new Error('requests that time out cannot be held back');
    let isIntercepted = false;
    listener.on('connection', (socket) => http.emit('connection', socket));
    interceptAccepts(
      listener,
      (accepted) => {
        isIntercepted = true;
        accepted.open();
      },
      (socket) => http.emit('connection', socket),
    );
    http.on('connection', (socket) => sockets.push(socket));
    const client = connect((listener.address() as AddressInfo).port, '127.0.0.1').on('error', () => {});
    sockets.push(client);
    client.write(REQUEST);
    const [, first] = await once(http, 'request', until);
    if (!isIntercepted) throw new Error('new connections cannot be held back');
    await tryAnswerAtOnce(first, client, until);
    client.write(REQUEST);
    // The socket can be taken only if the server has let go of the first response.
    const [, res] = await once(http, 'request', until);
    await tryTakenSocket(res, client, until);
  } finally {
    listener.close();
    http.close();
    for (const socket of sockets) socket.destroy();
  }
}

async function tryAnswerAtOnce(res: ServerResponse, client: Socket, until: Until): Promise<void> {
  await new Promise(setImmediate);
  if (!answerAtOnce(res, Buffer.from(ANSWER))) throw new Error('an answer cannot be written at once');
  await Promise.all([once(client, 'data', until), once(res, 'close', until)]);
}

async function tryTakenSocket(res: ServerResponse, client: Socket, until: Until): Promise<void> {
  // By then the parser has finished with the request.
  await new Promise(setImmediate);
  const socket = takeSocket(res);
  if (!socket) throw new Error('a socket cannot be taken from the HTTP server');
  const fd = descriptorOf(socket);
  if (fd < 0 || writeAtOnce(fd, ANSWER) !== ANSWER.length) {
    throw new Error('a socket has no descriptor to write to');
  }
  const [written] = await once(client, 'data', until);
  paceEnd(socket);
  client.end(REQUEST);
  const [[read]] = await Promise.all([once(socket.resume(), 'data', until), once(socket, 'end', until)]);
  if (`${written}${read}` !== ANSWER + REQUEST) throw new Error('a taken socket does not carry its bytes');
  let lastDescriptor = -1;
  socket._destroy = destroyAfter(() => {
    lastDescriptor = descriptorOf(socket);
  });
  socket.destroy();
  if (lastDescriptor !== fd) throw new Error('a socket gives no notice before its descriptor is closed');
}
