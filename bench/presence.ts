// Users enter one presence channel on one node. A second node on the same Redis has a subscriber to the list.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { SignJWT } from 'jose';
import { openStream } from '../test/support/stream.js';
import { startFeeder } from './feeders.js';
import type { Figures } from './load-process.js';
import { SECRET, startServer } from './servers.js';

const AT_ONCE = 50;
/** Two beats of each node, at the default heartbeat. */
const IDLE_SECONDS = 10;
const TICKS_PER_SECOND = 100;

export async function measurePresence(users: number, node: string): Promise<Figures> {
  const feeder = await startFeeder('redis');
  const flags = [
    ...feeder.flags,
    `--jwt-secret=jwt-${SECRET}`,
    '--channel-rules=[{"match":"room","presence":true}]',
  ];
  const tokens = await Promise.all(Array.from({ length: users + 1 }, (_, index) => tokenOf(`user-${index}`)));
  const [near, far] = [
    await startServer('Fanwire', { node, flags }),
    await startServer('Fanwire', { node, flags }),
  ];
  const sockets: Socket[] = [];
  const tap = new Redis(feeder.url);
  let side = { bytes: 0, changeBytes: 0 };
  tap.on('messageBuffer', (_channel, payload: Buffer) => {
    side.bytes += payload.length;
    if (!payload.includes('"beat"')) side.changeBytes += payload.length;
  });

  async function enter(token: string): Promise<void> {
    const socket = connect(near.port, '127.0.0.1');
    sockets.push(socket);
    socket.write(
      `GET /sse?channels=room HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer ${token}\r\n\r\n`,
    );
    const [head] = await once(socket, 'data');
    if (!String(head).startsWith('HTTP/1.1 200')) throw new Error('a subscription was refused');
  }

  try {
    await tap.subscribe('fanwire,side');
    const last = tokens.pop() as string;
    const list = await openStream(
      `http://127.0.0.1:${far.port}/sse?channels=presence:room&access_token=${last}`,
    );
    const lists = (count: number) =>
      list.until(() => Boolean(list.data().at(-1)?.includes(`"count":${count},`)));
    await lists(0);

    const before = usageOf(near.pid);
    await Promise.all(
      Array.from({ length: AT_ONCE }, async () => {
        while (tokens.length > 0) await enter(tokens.pop() as string);
      }),
    );
    const enteredAt = performance.now();
    await lists(users);
    const listMs = performance.now() - enteredAt;
    const { cpuMicros } = usageOf(near.pid);

    side = { bytes: 0, changeBytes: 0 };
    await sleep(IDLE_SECONDS * 1000);
    const idleBytes = side.bytes / IDLE_SECONDS;
    const { kib } = usageOf(near.pid);
    await enter(last);
    await lists(users + 1);
    list.close();
    return {
      connectMicros: (cpuMicros - before.cpuMicros) / users,
      kibEach: (kib - before.kib) / users,
      listMs,
      idleBytes,
      changeBytes: side.changeBytes,
    };
  } finally {
    for (const socket of sockets) socket.destroy();
    tap.disconnect();
    await Promise.all([near.stop(), far.stop()]);
    await feeder.stop();
  }
}

function tokenOf(user: string): Promise<string> {
  return new SignJWT({ channels: ['room', 'presence:room'] })
    .setProtectedHeader({ alg: 'HS256' })
    .setSubject(user)
    .setExpirationTime('1h')
    .sign(Buffer.from(`jwt-${SECRET}`));
}

function usageOf(pid: number): { cpuMicros: number; kib: number } {
  const [user, system] =
    readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1]?.split(' ').slice(11, 13) ?? [];
  const kib = /VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1];
  return { cpuMicros: ((Number(user) + Number(system)) * 1e6) / TICKS_PER_SECOND, kib: Number(kib) };
}
