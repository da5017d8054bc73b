import type { Socket } from 'node:net';
import type { Log } from '../../../brokers/broker.js';
import { LocalConnectionLimits } from '../../delivery/admission/connection-limits.js';
import type { Accept } from '../../http/listeners/ports.js';
import type { ServerParts } from '../../http/server-parts.js';
import { Counters } from '../../stats/counters.js';
import { summedChannels } from '../../stats/node-channels.js';
import type { Totals, WorkersStats } from '../../stats/node-stats.js';
import { addTotals } from '../../stats/process-meter.js';
import type { Renewal } from '../reload.js';
import type { Handover } from './protocol.js';
import { WorkerProcess } from './worker-process.js';

const CHECK_MS = 1000;
/** The pause before another try, when a worker ended before it was ready. */
const RESTART_MS = 1000;
/** A worker's own time to drain, and a margin. */
const CLOSE_MS = 3500;
/** Connections that may wait for a worker; later ones are closed, and come back. */
const MAX_WAITING = 65_535;
/** A queue that a health check may be asked to wait in. */
const SHORT_QUEUE = 32;

/** Keeps the workers running, and gives each new connection to the one with the fewest. */
export class WorkerPool {
  private readonly workers = new Set<WorkerProcess>();
  private readonly waiting = new Map<Socket, Handover>();
  private retired: Totals = { ...new Counters() };
  private isStarted = false;
  private isClosing = false;

  constructor(private readonly log: Log) {}

  /** Resolves when all are ready. */
  async start(parts: ServerParts): Promise<void> {
    if (this.isClosing) return;
    const limits = new LocalConnectionLimits(parts.options);
    parts.hub.setMaxListeners(parts.hub.getMaxListeners() + parts.options.workers);
    setInterval(() => {
      for (const worker of this.workers) worker.check();
    }, CHECK_MS).unref();
    try {
      await Promise.all(Array.from({ length: parts.options.workers }, () => this.spawn(parts, limits)));
      this.isStarted = true;
    } catch (error) {
      if (!this.isClosing) throw error;
    }
  }

  readonly accept: Accept = (socket, isSecure, unread) => {
    if (this.waiting.size >= MAX_WAITING) return void socket.destroy();
    this.waiting.set(
      socket.on('error', () => {}),
      { isSecure, unread },
    );
    this.distribute();
  };

  readonly isBackedUp = (): boolean => this.waiting.size > SHORT_QUEUE;

  readonly countSubscribers = (): number => [...this.workers].reduce((sum, one) => sum + one.subscribers, 0);

  readonly read = async (): Promise<WorkersStats> => {
    await Promise.all(Array.from(this.workers, (worker) => worker.read()));
    return { living: [...this.workers].flatMap((worker) => worker.lastReading ?? []), retired: this.retired };
  };

  readonly channels = summedChannels(() =>
    Promise.all(Array.from(this.workers, (one) => one.listChannels())),
  );

  async reload(renewal: Renewal): Promise<void> {
    await Promise.all(Array.from(this.workers, (worker) => worker.reload(renewal)));
  }

  leave(): void {
    for (const worker of this.workers) worker.leave();
  }

  async close(): Promise<void> {
    this.isClosing = true;
    for (const worker of this.workers) worker.close();
    const timer = setTimeout(() => {
      for (const worker of this.workers) worker.kill();
    }, CLOSE_MS);
    await Promise.all(Array.from(this.workers, (worker) => worker.exited));
    clearTimeout(timer);
  }

  private async countOn(channels: readonly string[]): Promise<number[]> {
    const answers = await Promise.all(Array.from(this.workers, (worker) => worker.countOn(channels)));
    return channels.map((_, index) => answers.reduce((sum, counts) => sum + (counts[index] ?? 0), 0));
  }

  /** Resolves when it is ready. Throws at once if the system gives no process, as when memory has run out. */
  private spawn(parts: ServerParts, limits: LocalConnectionLimits): Promise<void> {
    const worker = new WorkerProcess(parts, limits, (channels) => this.countOn(channels));
    this.workers.add(worker);
    let restartMs = RESTART_MS;
    void worker.exited.then((cause) => {
      this.workers.delete(worker);
      if (worker.lastReading) this.retired = addTotals(this.retired, worker.lastReading.totals);
      if (this.isClosing || (!this.isStarted && restartMs > 0)) return;
      this.log.warn({ worker: worker.pid, cause }, 'a worker has ended; starting another');
      setTimeout(() => this.replace(parts, limits), restartMs);
      this.distribute();
    });
    return worker.ready.then(() => {
      restartMs = 0;
      if (parts.admission.isLeaving) worker.leave();
      this.distribute();
    });
  }

  private replace(parts: ServerParts, limits: LocalConnectionLimits): void {
    if (this.isClosing) return;
    try {
      // One that ends before it is ready is replaced like any other.
      this.spawn(parts, limits).catch(() => {});
    } catch (error) {
      this.log.warn({ cause: String(error) }, 'a worker cannot be started; trying again');
      setTimeout(() => this.replace(parts, limits), RESTART_MS);
    }
  }

  private readonly distribute = (): void => {
    for (const [socket, handover] of this.waiting) {
      let lightest: WorkerProcess | undefined;
      for (const worker of this.workers) {
        // When the whole node is closing, one that drains is still there to say so.
        const isOpen = worker.isReady && (!worker.isDraining || this.isClosing);
        if (isOpen && !worker.socketInTransit && worker.load < (lightest?.load ?? Infinity))
          lightest = worker;
      }
      if (!lightest) return;
      this.waiting.delete(socket);
      lightest.hand(socket, handover, this.distribute);
    }
  };
}
