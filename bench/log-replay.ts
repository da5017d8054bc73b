// Users return at once to a node whose memory has lost their messages, while one subscriber goes on live.
import { readFileSync } from 'node:fs';
import { connect, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { openStream } from '../test/support/stream.js';
import { startFeeder } from './feeders.js';
import type { Figures } from './load-process.js';
import { startServer } from './servers.js';

/** What each user has missed, in a channel of its own. Memory keeps only the last of them. */
const MISSED_MESSAGES = 20;
/** The users left at so many different places in the log. */
const DEPARTURES = 50;
const AT_ONCE = 100;
const LIVE_EVERY_MS = 5;

export async function measureLogReplay(users: number, node: string): Promise<Figures> {
  const feeder = await startFeeder('redis-stream');
  const flags = [...feeder.flags, '--history-size=1', '--redis-stream-max-length=1000000'];
  const { port, pid, stop } = await startServer('Fanwire', { node, flags });
  const url = `http://127.0.0.1:${port}`;
  const sockets: Socket[] = [];
  let ticking: NodeJS.Timeout | undefined;

  /** Resolves once the request is answered, with a promise of the whole replay. */
  function resume(user: number, cursor: string): Promise<{ served: Promise<void> }> {
    const socket = connect(port, '127.0.0.1').setEncoding('latin1');
    sockets.push(socket);
    socket.write(`GET /sse?channels=user${user}&lastEventId=${cursor} HTTP/1.1\r\nHost: localhost\r\n\r\n`);
    let text = '';
    const served = new Promise<void>((resolve, reject) => {
      socket.on('error', reject).on('data', (chunk) => {
        text += chunk;
        if (!text.includes('lastEventId')) return;
        const count = text.split('data: ').length - 1;
        if (count === MISSED_MESSAGES && !text.includes('missedevents')) resolve();
        else reject(new Error(`a user got ${count} events, not its ${MISSED_MESSAGES} messages`));
      });
    });
    served.catch(() => {});
    return new Promise((resolve, reject) =>
      socket.once('error', reject).once('data', () => resolve({ served })),
    );
  }

  try {
    while ((await fetch(`${url}/ready`)).status !== 200) await sleep(50);
    const live = await openStream(`${url}/sse?channels=live`);
    const allRead = async (): Promise<void> => {
      const count = live.messages().length;
      feeder.send('live', 'read');
      await live.take(count + 1);
    };
    const returning: [user: number, cursor: string][] = [];
    for (let round = 0; round < MISSED_MESSAGES; round++) {
      for (let user = 0; user < users; user++) {
        if (round === 0) {
          if (user % Math.ceil(users / DEPARTURES) === 0) await allRead();
          returning.push([user, live.cursor as string]);
        }
        feeder.send(`user${user}`, 'x'.repeat(128));
      }
      await allRead();
    }

    const delays: number[] = [];
    live.response.on('data', (text) => {
      for (const [, sentAt] of String(text).matchAll(/^data: ([\d.]+)\n/gm))
        delays.push(performance.now() - Number(sentAt));
    });
    ticking = setInterval(() => feeder.send('live', performance.now().toFixed(3)), LIVE_EVERY_MS);
    const start = performance.now();
    const replays: Promise<void>[] = [];
    const enter = async (): Promise<void> => {
      for (let next = returning.pop(); next; next = returning.pop())
        replays.push((await resume(...next)).served);
    };
    await Promise.all(Array.from({ length: AT_ONCE }, enter));
    await Promise.all(replays);
    const resumeMs = performance.now() - start;
    live.close();

    delays.sort((a, b) => a - b);
    const delayAt = (share: number): number => delays[Math.floor(share * delays.length)] as number;
    const peakKib = Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]);
    return { resumeMs, medianMs: delayAt(0.5), p99Ms: delayAt(0.99), totalMib: peakKib / 1024 };
  } finally {
    clearInterval(ticking);
    for (const socket of sockets) socket.destroy();
    await stop();
    await feeder.stop();
  }
}
