import { request } from 'node:http';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { SECRET } from './cluster.js';
import type { Random } from './random.js';
import type { Publication } from './record.js';

export const CHANNELS = ['room', 'news', 'user'].flatMap((group) => [1, 2, 3, 4].map((n) => `${group}.${n}`));

const PUBLISHERS = 8;
const ANSWER_MS = 30_000;

export async function publish(url: string, channel: string, payload: string): Promise<Publication> {
  const sentAt = performance.now();
  // Not `fetch`, which would take the processor time that the clients and the relays need.
  const answer = await new Promise<string>((resolve, reject) => {
    const post = request(`${url}/publish/${channel}?key=${SECRET}`, { method: 'POST', timeout: ANSWER_MS });
    post.on('response', (response) =>
      resolve(text(response).then((body) => `${response.statusCode} ${body}`)),
    );
    post.on('timeout', () => post.destroy(new Error('no answer')));
    post.on('error', reject).end(payload);
  }).catch(String);
  const outcome = answer.startsWith('200')
    ? 'acknowledged'
    : answer.startsWith('503')
      ? 'refused'
      : 'unknown';
  return { payload, channel, outcome, answer, sentAt, answeredAt: performance.now() };
}

/** Publishes numbered messages, each once, until the signal. The first channels are busy and the last quiet. */
export async function publishUntil(url: string, signal: AbortSignal, randomFor: (name: string) => Random) {
  const publications: Promise<Publication>[] = [];
  const publishers = Array.from({ length: PUBLISHERS }, async (_, index) => {
    const random = randomFor(`publisher ${index}`);
    for (let number = 1; !signal.aborted; number++) {
      const channel = CHANNELS[random.between(0, random.between(0, CHANNELS.length - 1))];
      // Not awaited, so that the flow goes on while some requests are caught in a frozen link.
      publications.push(publish(url, channel, `${channel} ${index}-${number}`));
      await sleep(random.between(0, 160));
    }
  });
  await Promise.all(publishers);
  return Promise.all(publications);
}
