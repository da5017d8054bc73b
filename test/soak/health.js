// Asks for /health, on a new connection each time. It has a process of its own, so that it times the node and not
// the other clients. The parent sends 'start', and then 'stop', which is answered with the figures.
import { get } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';

const PAUSE_MS = 25;

const [url] = process.argv.slice(2);
let isRunning = false;

process.on('disconnect', () => process.exit());
process.on('message', async (order) => {
  isRunning = order === 'start';
  if (isRunning) process.send(await watch());
});

async function watch() {
  const figures = { checks: 0, failed: 0, slowestMs: 0 };
  while (isRunning) {
    const start = performance.now();
    if ((await check()) !== 200) figures.failed++;
    figures.checks++;
    figures.slowestMs = Math.max(figures.slowestMs, performance.now() - start);
    await sleep(PAUSE_MS);
  }
  return figures;
}

function check() {
  return new Promise((resolve) => {
    get(`${url}/health`, { agent: false, signal: AbortSignal.timeout(60_000) }, (response) => {
      response.on('error', resolve).on('end', () => resolve(response.statusCode));
      response.resume();
    }).on('error', resolve);
  });
}
