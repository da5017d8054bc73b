// The program that each worker process runs.

import type { Socket } from 'node:net';
import { ReportPace } from '../../../brokers/report-pace.js';
import { ConfigError } from '../../../config/error.js';
import { keepHeapSmall } from '../../base/internals/heap.js';
import { createLog } from '../../base/log.js';
import { paced } from '../../base/pacing.js';
import type { ConnectionLimits } from '../../delivery/admission/connection-limits.js';
import type { Accept } from '../../http/listeners/ports.js';
import { InputGate } from '../../hub/input/input-gate.js';
import { type NodeChannels, readingOf } from '../../stats/node-channels.js';
import type { ServerLifecycle } from '../lifecycle.js';
import { readPages, servePages } from './channel-pages.js';
import { PacedInbox } from './paced-inbox.js';
import { PrimaryInput } from './primary-input.js';
import { PrimaryPresence } from './primary-presence.js';
import { type CallBatch, isCallBatch, ProcessCalls } from './process-calls.js';
import type { Handover, PrimaryCalls, WorkerCalls, WorkerStart } from './protocol.js';

const gate = new InputGate();
let input: PrimaryInput | undefined;
let server: ServerLifecycle | undefined;
let accept: Accept | undefined;
let started: Promise<void> | undefined;

const primary: ProcessCalls<WorkerCalls, PrimaryCalls> = new ProcessCalls(
  (batch) => process.send?.(batch, () => {}),
  {
    welcome(welcome) {
      input = new PrimaryInput(primary, welcome, gate);
      started = start(welcome, input).catch((error) => {
        primary.tell('failed', String(error?.message ?? error), error instanceof ConfigError);
      });
    },
    apply: (change) => input?.receive(change),
    showList: (room, list) => presence.receive(room, list),
    ping: () => server?.parts.admission.size ?? 0,
    read: () => server?.meter.read(),
    listChannels: servePages(() => server?.parts.hub.subscribers.counts() ?? []),
    countOn: (channels) => channels.map((channel) => server?.parts.hub.subscribers.of(channel)?.size ?? 0),
    leave: () => void server?.leave(),
    async reload(renewal) {
      await started;
      server?.reload(renewal);
    },
    close,
  },
);

const inbox = new PacedInbox(
  { take: (packet) => primary.receive(packet), confirm: (receipt) => primary.tell('confirm', receipt) },
  new ReportPace(gate),
);
const presence: PrimaryPresence = new PrimaryPresence(primary);

const limits: ConnectionLimits = {
  take: (address) => primary.ask('takeSlot', address),
  free: (address) => primary.tell('freeSlot', address),
  takeSeats: (channels, most) => primary.ask('takeSeats', channels, most),
  freeSeats: (channels) => primary.tell('freeSeats', channels),
};

const channels: NodeChannels = {
  count: () => primary.ask('countNodeChannels'),
  list: paced(async () => readingOf(await readPages((isFirst) => primary.ask('listNodeChannels', isFirst)))),
};

async function start({ options, saved, keyFiles }: WorkerStart, input: PrimaryInput): Promise<void> {
  if (options.fastPath) keepHeapSmall();
  const { buildServer } = await import('../build.js');
  const upstream = {
    input,
    saved,
    keyFiles,
    limits,
    presence,
    channels,
    read: () => primary.ask('readNode'),
    countOnNode: (names: readonly string[]) => primary.ask('countOnNode', names),
  };
  server = await buildServer(options, createLog(options.logLevel), options.app, { upstream });
  accept = await server.receive();
  void server.start();
  primary.tell('ready');
}

function close(): void {
  primary.tell('draining');
  // Before any of its clients can come back.
  primary.flush();
  void Promise.resolve(server?.close()).finally(() => process.exit(0));
}

process.on('message', (message: CallBatch | Handover, socket) => {
  if (isCallBatch(message)) inbox.add(message);
  else if (socket) accept?.(socket as Socket, message.isSecure, message.unread);
});
process.on('disconnect', () => {
  primary.close();
  close();
});
// A signal may have been sent to the whole process group. The primary has then had it too, and acts for the node.
process.on('SIGTERM', () => setTimeout(close, (server?.parts.options.shutdownDelay ?? 0) * 1000));
process.on('SIGINT', close);
process.on('SIGHUP', () => {});
process.stderr.on('error', () => {});
primary.tell('join');
