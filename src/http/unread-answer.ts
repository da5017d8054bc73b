import type { ServerResponse } from 'node:http';
import type { Context } from 'koa';
import { SharedLimit } from '../base/shared-limit.js';
import { cutResponse, isGone } from '../delivery/transports/response.js';
import { MAX_TOTAL_REPORT_BYTES, REPORT_BYTES, SMALL_REPORT_BYTES } from './limits.js';

const total = new SharedLimit<UnreadAnswer>(MAX_TOTAL_REPORT_BYTES, Infinity, (answer) => answer.cut());

/**
 * An answer that was made for one client, until that client has taken it. It counts towards a total, in which those
 * that have not moved for longest are cut first. It is also cut when it stalls.
 */
export class UnreadAnswer {
  isOver = false;
  onOver: (() => void) | undefined;
  private stall: NodeJS.Timeout | undefined;

  /** The client must not have left. */
  constructor(
    private readonly res: ServerResponse,
    private readonly stallSeconds: number,
  ) {
    res.once('close', () => this.release());
    this.taken();
  }

  /** The client has been handed so much, and its time runs. */
  owes(bytes: number): void {
    if (this.isOver) return;
    this.stall ??= setTimeout(() => this.cut(), this.stallSeconds * 1000).unref();
    // One large answer must not push out all the others.
    total.hold(this, Math.min(REPORT_BYTES + bytes, total.limit / 8));
  }

  taken(): void {
    if (this.isOver) return;
    clearTimeout(this.stall);
    this.stall = undefined;
    total.renew(this, REPORT_BYTES);
  }

  cut(): void {
    this.release();
    cutResponse(this.res);
    // One that waits its turn in a pipeline would otherwise stay until then.
    if (this.res.req.httpVersionMajor === 1) this.res.req.socket.destroy();
  }

  private release(): void {
    if (this.isOver) return;
    this.isOver = true;
    clearTimeout(this.stall);
    total.release(this);
    this.onOver?.();
  }
}

/** Counts the body that a route has just set, unless it is small enough to be part of its connection. */
export function countUnread(ctx: Context, stallSeconds: number): void {
  const bytes = ctx.response.length ?? 0;
  if (bytes > SMALL_REPORT_BYTES && !isGone(ctx.res)) new UnreadAnswer(ctx.res, stallSeconds).owes(bytes);
}
