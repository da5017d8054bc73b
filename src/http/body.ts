import type { Context } from 'koa';
import getRawBody from 'raw-body';
import { quote, Refusal } from '../refusal.js';

export const BODY_TIMEOUT_MS = 30_000;

/** The request's body, of at most `limit` bytes, which `flag` sets unless it is empty. */
export async function readBody(ctx: Context, limit: number, flag = '--max-message-bytes'): Promise<Buffer> {
  const coding = ctx.get('Content-Encoding').trim().toLowerCase();
  if (coding !== '' && coding !== 'identity') {
    throw new Refusal(400, `the body has Content-Encoding ${quote(coding)}; send it uncompressed`);
  }
  if (ctx.req.readableEnded) return parsedByHost(ctx);
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<never>((_, reject) => {
    const refuse = (): void =>
      reject(new Refusal(408, `the body did not arrive within ${BODY_TIMEOUT_MS / 1000} s`));
    timer = setTimeout(refuse, BODY_TIMEOUT_MS);
  });
  try {
    return await Promise.race([
      getRawBody(ctx.req, { limit, length: ctx.get('Content-Length') || null }),
      late,
    ]);
  } catch (error) {
    if (error instanceof Refusal) throw error;
    if ((error as { status?: number }).status !== 413) throw new Refusal(400, 'the body was cut short');
    throw new Refusal(
      413,
      `the body is larger than ${limit} bytes; send less${flag && `, or raise ${flag}`}`,
    );
  } finally {
    clearTimeout(timer);
  }
}

/** Where Fanwire is mounted behind a body parser, the common ones keep the text. */
function parsedByHost(ctx: Context): Buffer {
  const { rawBody } = ctx.request as { rawBody?: string | Buffer };
  if (rawBody === undefined)
    throw new Error('the body was read already: mount Fanwire before the body parser');
  return Buffer.from(rawBody);
}
