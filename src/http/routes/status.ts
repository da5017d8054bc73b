import type Router from '@koa/router';
import { paced } from '../../base/pacing.js';
import type { ChannelCount } from '../../stats/node-channels.js';
import { withChannels } from '../../stats/node-stats.js';
import { CONTENT_TYPE, exposition } from '../../stats/prometheus.js';
import { errorBody, JSON_TYPE } from '../errors.js';
import { reusedInCrowd } from '../kept-readings.js';
import { answerList, CHANNELS_PER_PIECE } from '../list-answer.js';
import type { ServerParts } from '../server-parts.js';

export function statusRoutes(router: Router, parts: ServerParts): void {
  const { options, operator, hub, admission, read, channels } = parts;
  const listChannels = reusedInCrowd(() => channels.list());
  router.get('/stats', async (ctx) => {
    operator.requireForStats(ctx);
    const reading = await listChannels();
    ctx.set({ 'Content-Type': JSON_TYPE, 'Cache-Control': 'no-store' });
    const list = { pieces: jsonPieces(reading.channels), channelCount: reading.channelCount, reading };
    await answerList(ctx, list, options.stallTimeout);
  });

  // With workers, a crowd of scrapers would get its figures at one moment, and each would then make the same text.
  const metrics = paced(async () => exposition(await withChannels(read(), channels.count())));
  router.get('/metrics', async (ctx) => {
    operator.requireForStats(ctx);
    ctx.set({ 'Content-Type': CONTENT_TYPE, 'Cache-Control': 'no-store' });
    ctx.body = await metrics();
  });

  router.get('/health', (ctx) => {
    ctx.set('Cache-Control', 'no-store');
    ctx.body = { status: 'ok' };
  });

  // Not a refusal: a probe's 503 is the answer that it asked for.
  router.get('/ready', (ctx) => {
    const obstacle = admission.isLeaving
      ? 'the server is shutting down'
      : !hub.up && 'the broker is not connected';
    ctx.set('Cache-Control', 'no-store');
    ctx.status = obstacle ? 503 : 200;
    ctx.body = obstacle ? errorBody(obstacle) : { status: 'ok' };
  });
}

function* jsonPieces(channels: readonly ChannelCount[]): Generator<string> {
  yield '[';
  for (let start = 0; start < channels.length; start += CHANNELS_PER_PIECE) {
    const items = JSON.stringify(channels.slice(start, start + CHANNELS_PER_PIECE)).slice(1, -1);
    yield start === 0 ? items : `,${items}`;
  }
  yield ']';
}
