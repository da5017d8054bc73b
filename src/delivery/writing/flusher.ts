import { afterArrivals } from '../../base/pacing.js';
import type { Counters } from '../../stats/counters.js';

/**
 * How long it writes before it yields, for health checks and heartbeats. Under overload the hub's gate keeps
 * new messages back meanwhile: that slows publishers, where a backlog would delay every reader.
 */
const SLICE_MS = 25;
/** Reading the clock after each write would show in a broadcast. But one large write can take milliseconds. */
const WRITES_PER_LOOK = 8;
const BYTES_PER_LOOK = 256 * 1024;
/** Node finishes a write under TLS in the next turn. With many more, their sockets have left the cache by then. */
const MAX_UNFINISHED_WRITES = 256;

export interface Flushable {
  flush(): void;
  /** Whether Node finishes its writes in a later turn of the event loop. */
  readonly finishesLater?: boolean;
}

/** The messages that arrived while a round was filling, and how much of the round must be done for each. */
interface Round {
  due: Flushable[];
  arrivals: number[];
  reach: number[];
  /** Made once somebody waits for the round's end. */
  written: { promise: Promise<void>; resolve(): void } | undefined;
}

/** Writes connections in the order in which they fell due, starting in the same turn of the event loop. */
export class Flusher {
  private current: Round = newRound();
  private next: Round = newRound();
  private flushed = 0;
  private observed = 0;
  private running = false;
  /** Of the present slice, which may span many short rounds. */
  private spentMs = 0;

  constructor(private readonly counters: Counters) {}

  schedule(connection: Flushable): void {
    this.next.due.push(connection);
    this.wake();
  }

  /** Times a message from now until all that is due now has been written. */
  time(): void {
    this.next.arrivals.push(performance.now());
    this.next.reach.push(this.next.due.length);
    this.wake();
  }

  /** Resolves once all that is due now has been written, and all that falls due before the next round starts. */
  whenWritten(): Promise<void> {
    if (!this.next.written) {
      let resolve = (): void => {};
      const promise = new Promise<void>((done) => (resolve = done));
      this.next.written = { promise, resolve };
      this.wake();
    }
    return this.next.written.promise;
  }

  private wake(): void {
    if (this.running) return;
    this.running = true;
    this.runLater();
  }

  private runLater(): void {
    if (this.spentMs < SLICE_MS) return void setImmediate(this.run);
    this.spentMs = 0;
    afterArrivals(this.run);
  }

  private readonly run = (): void => {
    const start = performance.now() - this.spentMs;
    for (let unfinished = 0; ; ) {
      const { due } = this.current;
      const stop = Math.min(this.flushed + WRITES_PER_LOOK, due.length);
      const mostBytes = this.counters.bytesOut + BYTES_PER_LOOK;
      while (this.flushed < stop && this.counters.bytesOut < mostBytes) {
        const connection = due[this.flushed++] as Flushable;
        connection.flush();
        if (connection.finishesLater) unfinished++;
      }
      const now = performance.now();
      this.observe(now);
      this.spentMs = now - start;
      if (this.flushed === due.length && !this.turn()) break;
      if (this.spentMs >= SLICE_MS || unfinished >= MAX_UNFINISHED_WRITES) {
        this.runLater();
        return;
      }
    }
    this.running = false;
  };

  private observe(now: number): void {
    const { arrivals, reach } = this.current;
    while (this.observed < arrivals.length && (reach[this.observed] as number) <= this.flushed) {
      this.counters.observeDelivery((now - (arrivals[this.observed++] as number)) / 1000);
    }
  }

  /** Starts the next round, and says whether it holds anything. */
  private turn(): boolean {
    this.current.written?.resolve();
    [this.current, this.next] = [this.next, newRound()];
    this.flushed = this.observed = 0;
    return this.current.due.length + this.current.arrivals.length > 0 || this.current.written !== undefined;
  }
}

function newRound(): Round {
  return { due: [], arrivals: [], reach: [], written: undefined };
}
