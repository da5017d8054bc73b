import { type ChildProcess, fork } from 'node:child_process';
import type { Socket } from 'node:net';
import { ConfigError } from '../../../config/error.js';
import type { LocalConnectionLimits } from '../../delivery/admission/connection-limits.js';
import type { ServerParts } from '../../http/server-parts.js';
import type { Change } from '../../hub/input/input.js';
import type { ChannelCount } from '../../stats/node-channels.js';
import type { ProcessStats } from '../../stats/node-stats.js';
import type { Renewal } from '../reload.js';
import { servePages } from './channel-pages.js';
import { PacedOutbox } from './paced-outbox.js';
import { type CallBatch, isCallBatch, ProcessCalls } from './process-calls.js';
import type { Handover, PrimaryCalls, WorkerCalls } from './protocol.js';
import { WorkerChannels } from './worker-channels.js';
import { WorkerCounts } from './worker-counts.js';
import { WorkerPresence } from './worker-presence.js';
import { WorkerResources } from './worker-resources.js';

/** A worker that answers nothing for so many checks, or falls this far behind, is ended and replaced. */
const MAX_SILENT_CHECKS = 30;
const MAX_BACKLOG_BYTES = 256 * 2 ** 20;
/** At a shutdown, a worker that is behind has this long to catch up. It then ends its streams where they are. */
const CATCH_UP_MS = 500;

/** How long a reading waits for one worker before it makes do with that worker's last. */
const READ_MS = 2000;

/** The primary's side of one worker process. */
export class WorkerProcess {
  /** Resolves when it takes connections; rejects if it ends first. */
  readonly ready: Promise<void>;
  /** Resolves with what ended it. */
  readonly exited: Promise<string>;
  isReady = false;
  isDraining = false;
  /** Its subscribers at the last ping, and the connections handed to it since. */
  load = 0;
  /** At the last ping. */
  subscribers = 0;
  /** The connection that is on its way to it. */
  socketInTransit: Socket | undefined;
  lastReading: ProcessStats | undefined;
  private readonly child: ChildProcess;
  private readonly worker: ProcessCalls<PrimaryCalls, WorkerCalls>;
  private readonly outbox = new PacedOutbox((batch) => this.child.send(batch, () => {}));
  private readonly resources: WorkerResources;
  private readonly presence: WorkerPresence;
  private readonly channels = new WorkerChannels(
    (isFirst) => this.worker.ask('listChannels', isFirst),
    READ_MS,
  );
  private readonly counts = new WorkerCounts((channels) => {
    this.outbox.weigh(channels.reduce((sum, channel) => sum + channel.length, 0));
    return this.worker.ask('countOn', channels);
  }, READ_MS);
  private silentChecks = 0;
  private hasJoined = false;
  private isPinging = false;
  private reading: Promise<unknown> | undefined;
  private fault: Error | undefined;

  constructor(
    private readonly parts: Pick<
      ServerParts,
      'options' | 'hub' | 'read' | 'channels' | 'presence' | 'keyFiles'
    >,
    limits: LocalConnectionLimits,
    private readonly countOnNode: PrimaryCalls['countOnNode'],
  ) {
    this.resources = new WorkerResources(parts.hub.input, limits);
    this.presence = new WorkerPresence(parts.presence, (room, list) => {
      this.worker.tell('showList', room, list);
      this.outbox.weigh(list.json.length);
    });
    this.child = fork(new URL('./main.js', import.meta.url), { serialization: 'advanced' });
    let becameReady = (): void => {};
    this.worker = new ProcessCalls(
      (batch) => this.send(batch),
      this.calls(() => becameReady()),
    );
    this.child.on('message', (message) => {
      if (isCallBatch(message)) for (const packet of message.fanwire) this.worker.receive(packet);
    });
    this.child.on('disconnect', () => {
      this.isReady = false;
    });
    this.exited = new Promise<string>((resolve) => {
      this.child.on('error', (error) => this.child.pid === undefined && resolve(error.message));
      this.child.on('exit', (code, signal) => resolve(this.fault?.message ?? signal ?? `exit code ${code}`));
    }).finally(() => this.letGo());
    this.ready = new Promise((resolve, reject) => {
      becameReady = resolve;
      void this.exited.then((cause) => reject(this.fault ?? new Error(`a worker could not start: ${cause}`)));
    });
  }

  get pid(): number | undefined {
    return this.child.pid;
  }

  /** One at a time, because Node holds back every other message while a socket is on its way. */
  hand(socket: Socket, handover: Handover, handed: () => void): void {
    this.socketInTransit = socket;
    this.load++;
    // Our copy is closed by us, so that a client whose worker dies meanwhile sees that and comes back.
    this.child.send(handover, socket, { keepOpen: true }, () => {
      socket.destroy();
      this.socketInTransit = undefined;
      handed();
    });
  }

  check(): void {
    if (++this.silentChecks > MAX_SILENT_CHECKS) this.kill(new Error('it stopped answering'));
    if (this.isPinging || !this.isReady) return;
    this.isPinging = true;
    this.worker.ask('ping').then(
      (load) => {
        [this.load, this.subscribers, this.silentChecks, this.isPinging] = [load, load, 0, false];
      },
      () => {},
    );
  }

  async read(): Promise<void> {
    if (!this.isReady) return;
    this.reading ??= this.worker.ask('read').then(
      (reading) => {
        [this.lastReading, this.reading] = [reading, undefined];
      },
      () => {},
    );
    let timer: NodeJS.Timeout | undefined;
    await Promise.race([this.reading, new Promise((resolve) => (timer = setTimeout(resolve, READ_MS)))]);
    clearTimeout(timer);
  }

  async listChannels(): Promise<readonly ChannelCount[]> {
    return this.isReady ? this.channels.list() : [];
  }

  async countOn(channels: readonly string[]): Promise<number[]> {
    return this.isReady ? this.counts.of(channels) : [];
  }

  /** One that has not joined yet gets the same in its welcome, and so does the successor of one that ends. */
  async reload(renewal: Renewal): Promise<void> {
    if (this.hasJoined) await this.worker.ask('reload', renewal).catch(() => {});
  }

  leave(): void {
    if (this.isReady) this.worker.tellAhead('leave');
  }

  close(): void {
    if (this.isReady) {
      this.worker.tell('close');
      setTimeout(() => this.worker.tellAhead('close'), CATCH_UP_MS).unref();
    } else {
      this.kill();
    }
  }

  kill(fault?: Error): void {
    this.fault ??= fault;
    this.isReady = false;
    this.child.kill('SIGKILL');
  }

  private calls(becameReady: () => void): PrimaryCalls {
    const { hub, options, read, channels, keyFiles } = this.parts;
    const { input } = hub;
    const { resources } = this;
    return {
      ...this.presence.calls,
      join: () => {
        this.worker.tell('welcome', { options, kind: input.kind, saved: hub.save(), keyFiles });
        this.hasJoined = true;
        // What was saved shares arrays with the living hub.
        this.worker.flush();
        hub.on('change', this.forward);
      },
      ready: () => {
        [this.isReady, this.silentChecks] = [true, 0];
        becameReady();
      },
      draining: () => {
        this.isDraining = true;
      },
      failed: (cause, isConfigError) => this.kill(isConfigError ? new ConfigError(cause) : new Error(cause)),
      confirm: (receipt) => {
        // The ping waits behind the backlog.
        this.silentChecks = 0;
        this.outbox.confirm(receipt);
      },
      hold: (topics) => resources.hold(topics),
      release: (topics) => resources.release(topics),
      takeSlot: (address) => resources.takeSlot(address),
      freeSlot: (address) => resources.freeSlot(address),
      takeSeats: (channels, most) => resources.takeSeats(channels, most),
      freeSeats: (channels) => resources.freeSeats(channels),
      publish: (message) => input.publish(message),
      catchUp: () => input.catchUp(),
      readLog: async (from) => {
        const page = (await input.readLog?.(from)) ?? [];
        for (const change of page) this.outbox.weigh(payloadBytesOf(change));
        return page;
      },
      readNode: read,
      countOnNode: this.countOnNode,
      countNodeChannels: () => channels.count(),
      listNodeChannels: servePages(async () => (await channels.list()).channels),
    };
  }

  private readonly forward = (change: Change): void => {
    this.worker.tell('apply', change);
    this.outbox.weigh(payloadBytesOf(change));
  };

  private send(batch: CallBatch): void {
    if (this.outbox.heldBytes > MAX_BACKLOG_BYTES) this.kill(new Error('it fell too far behind'));
    else this.outbox.send(batch);
  }

  private letGo(): void {
    this.isReady = false;
    this.worker.close();
    this.socketInTransit?.destroy();
    this.parts.hub.off('change', this.forward);
    this.resources.returnAll();
    this.presence.returnAll();
  }
}

function payloadBytesOf(change: Change): number {
  if (change.type === 'control') return change.text.length;
  if (change.type !== 'message') return 0;
  const { payload, meta } = change.message;
  return payload.length + (meta ? JSON.stringify(meta).length : 0);
}
