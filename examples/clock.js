// A stream that is computed for each request, with no broker behind it.
//
//   fanwire --app examples/clock.js
//   curl -N 'http://127.0.0.1:8888/clock?zone=Asia/Tokyo'
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';

export default function setUp(app) {
  app.router.get('/clock', (ctx) => {
    const clock = clockIn(String(ctx.query.zone ?? 'UTC'));
    if (!clock) ctx.throw(400, '"zone" must be a time zone, such as Asia/Tokyo');
    ctx.set({ 'Cache-Control': 'no-cache, no-transform', 'X-Accel-Buffering': 'no' });
    ctx.type = 'text/event-stream';
    // Koa stops the generator when the client leaves, and pauses it while the client does not read.
    ctx.body = Readable.from(ticks(clock));
  });
}

async function* ticks(clock) {
  for (;;) {
    yield `event: time\ndata: ${clock.format(new Date())}\n\n`;
    await sleep(1000 - (Date.now() % 1000));
  }
}

function clockIn(timeZone) {
  try {
    return new Intl.DateTimeFormat('en-GB', { timeZone, timeStyle: 'long' });
  } catch {
    return undefined;
  }
}
