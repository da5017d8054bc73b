import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import Koa from 'koa';
import { ConfigError } from '../../config/error.js';
import { publishFirst } from '../http/ahead-of-koa.js';
import { createHttpServers, type HttpServers } from '../http/listeners/http-servers.js';
import {
  type Accept,
  type Addresses,
  type ConnectionTarget,
  type Listeners,
  listen,
} from '../http/listeners/ports.js';
import { type Routing, serveRoutes } from '../http/routing.js';
import type { ServerParts } from '../http/server-parts.js';
import { UnservableTopic } from '../hub/input/input.js';
import type { ProcessMeter } from '../stats/process-meter.js';
import type { Calls } from './extension.js';
import type { PresenceService } from './presence.js';
import type { Renewal } from './reload.js';

/** Together they leave a margin within the 5 s in which SIGTERM ends the process. */
const DRAIN_MS = 2500;
const CLOSE_MS = 1400;

const LINGER_SWEEP_SECONDS = 1;
const HISTORY_SWEEP_SECONDS = 30;

/** What the parts have asked to be run, through `onReload` and `onClose`. */
export interface LifecycleTasks {
  reload: (() => void)[];
  close: (() => unknown)[];
}

/** The life of a built server: listening, starting, reloading, draining and closing. */
export class ServerLifecycle {
  /** Resolves once it has closed, or rejects with the fault that made it close. */
  readonly closed: Promise<void>;
  /** Whether this is the trial set-up, in which any local caller may publish. */
  trustsLoopback = false;
  private readonly timers: NodeJS.Timeout[] = [];
  private listeners: Listeners | undefined;
  private httpServers: HttpServers | undefined;
  private closing: Promise<void> | undefined;
  private settle: (fault: unknown) => void = () => {};

  constructor(
    readonly parts: ServerParts,
    readonly routing: Routing,
    readonly calls: Calls,
    readonly meter: ProcessMeter,
    private readonly tasks: LifecycleTasks,
    /** Only in the process that holds the link to the broker, and only if a rule has presence. */
    private readonly presence: PresenceService | undefined,
  ) {
    this.closed = new Promise((resolve, reject) => {
      this.settle = (fault) => (fault ? reject(fault) : resolve());
    });
    this.closed.catch(() => {});
  }

  /** Makes the HTTP servers, and gives the way to hand them a connection. */
  async receive(): Promise<Accept> {
    const { options, log, streams } = this.parts;
    const app = new Koa({ proxy: options.trustProxy }).use(serveRoutes(this.routing));
    // Routes answer their own failures, so all that comes here is a client that left.
    app.on('error', (error: Error) => log.debug({ cause: error.message }, 'a connection broke'));
    const handle = publishFirst(app, this.routing, this.parts);
    this.httpServers = await createHttpServers(handle, this.parts, streams.takesUpgrades);
    return this.httpServers.accept;
  }

  /** Opens the ports, for this process or for its workers. */
  async listen(workers?: ConnectionTarget): Promise<Addresses> {
    try {
      this.listeners = await listen(workers ?? { accept: await this.receive() }, this.parts.options);
      return this.listeners;
    } catch (error) {
      await this.close();
      throw error;
    }
  }

  /** Resolves when the broker is up, or has been found unreachable and is being waited for. */
  async start(): Promise<void> {
    const { hub, options } = this.parts;
    this.every(Math.min(options.linger || 1, LINGER_SWEEP_SECONDS), () => hub.input.sweep());
    this.every(Math.min(hub.rules.ttls[0] || 1, HISTORY_SWEEP_SECONDS), () => hub.store.history.sweep());
    const foundDown = once(hub, 'state').then(([up]) =>
      up ? (this.presence?.foundDown ?? started) : undefined,
    );
    const started: Promise<unknown> = Promise.all([hub.start(), this.presence?.start()]).catch(
      async (error) => {
        const fault =
          error instanceof UnservableTopic ? new ConfigError(`--retain: ${error.message}`) : error;
        await this.close(fault);
        throw fault;
      },
    );
    await Promise.race([started, foundDown]);
  }

  /** Puts new secrets and keys in force for the requests, handshakes and links that come from now on. */
  reload({ secrets, keyFiles }: Renewal): void {
    Object.assign(this.parts.options, secrets);
    Object.assign(this.parts.keyFiles, keyFiles);
    for (const task of this.tasks.reload) task();
  }

  /** Turns `/ready` to 503, and resolves when load balancers have had `--shutdown-delay` to see that. */
  async leave(): Promise<void> {
    const { admission, options } = this.parts;
    admission.isLeaving = true;
    if (options.shutdownDelay === 0 || this.closing) return;
    await sleep(options.shutdownDelay * 1000);
  }

  /** Ends every stream with a hint of when to return, lets publishes finish, and lets go of everything. */
  close(fault?: unknown): Promise<void> {
    this.closing ??= this.drain().finally(() => this.settle(fault));
    return this.closing;
  }

  private async drain(): Promise<void> {
    const { admission, publisher, streams, hub, log } = this.parts;
    publisher.stop();
    // Only those that have come already, or a busy publisher would keep the server open.
    const delayed = [...(this.httpServers?.delayedPublishes ?? [])];
    const deadline = Date.now() + DRAIN_MS;
    // What was published before the close should reach the streams, so it has half of the time.
    while (publisher.hasUnsent && Date.now() < deadline - DRAIN_MS / 2) await sleep(10);
    admission.drain();
    const isBusy = (): boolean =>
      streams.size + publisher.inFlight > 0 || delayed.some(({ destroyed }) => !destroyed);
    while (isBusy() && Date.now() < deadline) await sleep(10);
    streams.close();
    this.listeners?.close();
    this.httpServers?.close();
    for (const timer of this.timers) clearInterval(timer);
    const closed = [() => hub.input.close(), () => this.presence?.close(), ...this.tasks.close].map(
      async (close) => {
        try {
          await close();
        } catch (error) {
          log.warn({ cause: String(error) }, 'a part did not close cleanly');
        }
      },
    );
    await Promise.race([Promise.all(closed), sleep(CLOSE_MS, undefined, { ref: false })]);
  }

  private every(seconds: number, task: () => void): void {
    this.timers.push(setInterval(task, Math.max(seconds * 1000, 50)).unref());
  }
}
