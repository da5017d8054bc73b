import type { AcceptedSocket } from '../../base/internals/accepted-socket.js';
import { noteArrival } from '../../base/pacing.js';

/** Connections in a row, each in the next turn of the event loop, that make a crowd. */
const CROWD = 16;
/** How many are let in at each turn. */
const LET_IN = 8;
/** Accepting goes first for so long at most; then the two take turns. */
const MAX_HOLD_MS = 1000;
/** Beyond this many, a connection is let in at once. Each holds at most one small read. */
const MAX_WAITING = 65_535;

/** Whether a request that starts with this text waits its turn in a crowd. Probes and publishers do not. */
export function canWait(start: string): boolean {
  return /^GET \/(?!health|ready)/.test(start);
}

/**
 * After a restart all subscribers come at once, and a health check would wait behind them in the kernel's
 * queue, or find it full. So while a crowd arrives, that queue is emptied first: subscribers wait here, in
 * order, and probes and publishers go straight in.
 */
export class AcceptQueue {
  private readonly waiting: AcceptedSocket[] = [];
  /** Those of a crowd that have sent nothing yet. The newest go in first, as one may be a probe that was accepted early. */
  private readonly silent: AcceptedSocket[] = [];
  private inARow = 0;
  private hasNewSocket = false;
  private isWatching = false;
  private holdUntil = 0;

  /** `isBackedUp` says whether those let in would only join another queue. */
  constructor(private readonly isBackedUp: () => boolean) {}

  readonly enter = (accepted: AcceptedSocket): void => {
    noteArrival();
    this.hasNewSocket = true;
    if (!this.isWatching) {
      this.isWatching = true;
      this.holdUntil = performance.now() + MAX_HOLD_MS;
      setImmediate(this.turn);
    }
    this.inARow++;
    const line = this.lineFor(accepted);
    if (line) line.push(accepted);
    else accepted.open();
  };

  close(): void {
    for (const accepted of [...this.waiting.splice(0), ...this.silent.splice(0)]) accepted.close();
  }

  private get length(): number {
    return this.waiting.length + this.silent.length;
  }

  private lineFor(accepted: AcceptedSocket): AcceptedSocket[] | undefined {
    const isArriving = this.inARow > CROWD;
    const isCrowded = isArriving || this.waiting.length > 0 || this.isBackedUp();
    if (!isCrowded || this.length >= MAX_WAITING) return undefined;
    const start = accepted.peek();
    if (canWait(start)) return this.waiting;
    return start === '' && isArriving ? this.silent : undefined;
  }

  private readonly turn = (): void => {
    const isBackedUp = this.isBackedUp();
    const isHolding = this.hasNewSocket && performance.now() < this.holdUntil;
    // While it is backed up this runs on a timer, and a new socket no longer shows that the kernel has more.
    if (!isHolding || isBackedUp) for (const accepted of this.silent.splice(-LET_IN)) accepted.open();
    if (!isHolding && !isBackedUp) for (const accepted of this.waiting.splice(0, LET_IN)) accepted.open();
    if (!this.hasNewSocket) this.inARow = 0;
    this.isWatching = this.hasNewSocket || this.length > 0;
    this.hasNewSocket = false;
    if (this.isWatching) void (isBackedUp ? setTimeout(this.turn, 1) : setImmediate(this.turn));
  };
}
