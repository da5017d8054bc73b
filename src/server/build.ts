import { setTimeout as sleep } from 'node:timers/promises';
import Router from '@koa/router';
import type { Broker, Log } from '../../brokers/broker.js';
import { createBroker } from '../../brokers/index.js';
import { ConfigError } from '../../config/error.js';
import { flagOf } from '../../config/names.js';
import { dialectSwitches } from '../../config/schema/dialects.js';
import type { OptionKey, Options } from '../../config/schema.js';
import { Access } from '../auth/access.js';
import { builtInAuthorizer } from '../auth/built-in.js';
import { LOOPBACK, OperatorAccess } from '../auth/operator-access.js';
import { fastPathProblem } from '../base/internals/self-test.js';
import { nextTurn } from '../base/pacing.js';
import { Refusal } from '../base/refusal.js';
import { Admission } from '../delivery/admission/admission.js';
import { type ConnectionLimits, LocalConnectionLimits } from '../delivery/admission/connection-limits.js';
import { PresenceSubscribers } from '../delivery/admission/presence-subscribers.js';
import { Streams } from '../delivery/streams.js';
import { RequestLog } from '../http/request-log.js';
import { requireNoClash } from '../http/route-clash.js';
import { assetRoutes } from '../http/routes/assets.js';
import { consoleRoutes } from '../http/routes/console.js';
import { asksForCursor, cursorRoutes, takeCursor } from '../http/routes/cursor.js';
import { disconnectRoutes, disconnectUsers } from '../http/routes/disconnect.js';
import { asksForPresence, PRESENCE_ROUTE, presenceRoutes } from '../http/routes/presence.js';
import { publishRoutes } from '../http/routes/publish.js';
import { statusRoutes } from '../http/routes/status.js';
import { subscribeRoutes } from '../http/routes/subscribe.js';
import type { Routing } from '../http/routing.js';
import type { Dialect, KeyFiles, ServerParts } from '../http/server-parts.js';
import type { Clock } from '../hub/clock.js';
import { Hub, type SavedHub } from '../hub/hub.js';
import { BrokerInput } from '../hub/input/broker-input.js';
import type { HubInput } from '../hub/input/input.js';
import { Publisher } from '../hub/input/publisher.js';
import type { PresenceSource } from '../hub/presence/source.js';
import { Counters } from '../stats/counters.js';
import { startExporters } from '../stats/export/exporter.js';
import { type NodeChannels, ownChannels } from '../stats/node-channels.js';
import { type ReadStats, type WorkersStats, withChannels } from '../stats/node-stats.js';
import { collectNodeStats, ProcessMeter } from '../stats/process-meter.js';
import {
  type Disconnect,
  messageFor,
  type Publish,
  runSetup,
  type Setup,
  type TakeCursor,
  topicsFor,
  userFor,
} from './extension.js';
import { withinHeap } from './heap-limit.js';
import { readKeyFiles } from './key-files.js';
import { type LifecycleTasks, ServerLifecycle } from './lifecycle.js';

/** What a worker takes from the primary process, in place of making its own. */
interface Upstream {
  input: HubInput;
  saved: SavedHub;
  keyFiles: KeyFiles;
  limits: ConnectionLimits;
  presence: PresenceSource;
  read: ReadStats;
  countOnNode: ServerParts['countOnNode'];
  channels: NodeChannels;
}

/** This process's part in a node of several. With neither, it is the whole node. */
interface Role {
  upstream?: Upstream;
  readWorkers?: (() => Promise<WorkersStats>) | undefined;
  workersChannels?: NodeChannels | undefined;
  countSubscribers?: (() => number) | undefined;
}

const clock: Clock = { now: () => Date.now(), pause: (ms) => sleep(ms, undefined, { ref: false }), nextTurn };

/** Builds the parts and joins them. Nothing listens, or connects to the broker, until the result is started. */
export async function buildServer(
  given: Options,
  log: Log,
  setup: Setup | string = given.app,
  { upstream, readWorkers, workersChannels, countSubscribers }: Role = {},
): Promise<ServerLifecycle> {
  // A worker gets the options that the primary has tested.
  const options = upstream ? given : await withWorkingFastPath(withinHeap(given, log), log);
  const keyFiles = upstream?.keyFiles ?? (await readKeyFiles(options));
  let publisher: Publisher | undefined;
  const publish: Publish = async (channel, message, details = {}) => {
    if (!publisher) throw new Refusal(503, 'nothing was sent: the server has not started yet');
    await publisher.publish([messageFor(channel, message, details)]);
  };
  const cursor: TakeCursor = async (channels) => {
    if (!publisher) throw new Refusal(503, 'there is no cursor: the server has not started yet');
    return takeCursor(parts, topicsFor(channels));
  };
  const disconnect: Disconnect = async (user) => {
    if (!publisher) throw new Refusal(503, 'nothing was sent: the server has not started yet');
    await disconnectUsers(publisher, [userFor(user)]);
  };
  const calls = { publish, cursor, disconnect };
  const { middleware, authorizers, broker: givenBroker } = await runSetup(setup, calls);

  const broker = upstream ? undefined : (givenBroker ?? (await createBroker(options, log)));
  const input = upstream?.input ?? new BrokerInput(broker as Broker, options, clock, log);
  const hub = new Hub(input, options, clock, upstream?.saved);
  const counters = new Counters();
  const requests = new RequestLog(options, counters, log);
  const operator = new OperatorAccess(options);
  const access = new Access(authorizers, operator, options, hub.rules, log);
  const hasLimits = options.maxConnections > 0 || options.maxConnectionsPerIp > 0;
  const limits = hasLimits ? (upstream?.limits ?? new LocalConnectionLimits(options)) : undefined;
  const ownPresence =
    broker && hub.rules.hasPresence
      ? (await import('./presence.js')).createPresence(
          broker,
          options,
          log,
          countSubscribers ?? (() => admission.size),
        )
      : undefined;
  const presence = hub.rules.hasPresence ? (ownPresence?.source ?? upstream?.presence) : undefined;
  const present = presence && new PresenceSubscribers(hub.rules, presence, options.presenceGrace * 1000);
  const admission: Admission = new Admission(input, access, limits, counters, options, present);
  const meter = new ProcessMeter(counters, () => admission.size);
  publisher = new Publisher(input, options.maxMessageBytes, hub.rules);
  hub.on('control', (control) => control.type === 'disconnect' && admission.disconnect(control.user));

  const tasks: LifecycleTasks = {
    reload: [() => operator.setSecrets(options)],
    close: [() => meter.close()],
  };
  const parts: ServerParts = {
    options,
    log,
    hub,
    operator,
    access,
    admission,
    streams: new Streams(hub, counters, options, (req, subscription) =>
      requests.opened(req, subscription, 200),
    ),
    publisher,
    presence,
    counters,
    read: upstream?.read ?? (async () => collectNodeStats(hub, meter.read(), await readWorkers?.())),
    channels: upstream?.channels ?? workersChannels ?? ownChannels(hub.subscribers),
    requests,
    primaryLimits: upstream?.limits,
    countOnNode: upstream?.countOnNode,
    keyFiles,
    onReload: (task) => void tasks.reload.push(task),
    onClose: (task) => void tasks.close.push(task),
  };
  const claims: Routing['claims'] = {
    '/cursor': asksForCursor,
    [PRESENCE_ROUTE]: (ctx) => asksForPresence(ctx, hub.rules),
  };
  const routing: Routing = {
    custom: middleware,
    routers: [],
    claims,
    corsOrigin: options.corsOrigin,
    requests,
  };
  const server = new ServerLifecycle(parts, routing, calls, meter, tasks, ownPresence);
  try {
    const builtIn = await builtInAuthorizer(parts);
    if (builtIn) authorizers.push(builtIn);
    routing.routers.push(...(await dialectRouters(parts)));
    routing.routers.push(ownRouter(parts));
  } catch (error) {
    await server.close();
    throw error;
  }

  const readAll = () => withChannels(parts.read(), parts.channels.list());
  // Not before the broker has answered or failed, or each start would be exported as an outage.
  if (!upstream) hub.once('state', () => parts.onClose(startExporters(options, readAll, log).close));

  const isTrial = input.kind === 'local' && authorizers.length === 0;
  if (isTrial && !operator.hasSecret && options.trustedPeers.length === 0) {
    operator.peers.add(LOOPBACK);
    server.trustsLoopback = true;
  }
  return server;
}

async function withWorkingFastPath(options: Options, log: Log): Promise<Options> {
  const cause = options.fastPath ? await fastPathProblem() : undefined;
  if (!cause) return options;
  log.warn(
    { cause, node: process.version },
    'the fast path is off, so subscribers take more memory and time',
  );
  return { ...options, fastPath: false };
}

function ownRouter(parts: ServerParts): Router {
  const router = new Router();
  subscribeRoutes(router, parts);
  cursorRoutes(router, parts);
  publishRoutes(router, parts);
  disconnectRoutes(router, parts);
  presenceRoutes(router, parts);
  statusRoutes(router, parts);
  consoleRoutes(router, parts);
  assetRoutes(router);
  return router;
}

async function dialectRouters(parts: ServerParts): Promise<Router[]> {
  const routers = new Map<string, Router>();
  for (const key of Object.keys(dialectSwitches) as OptionKey[]) {
    if (!parts.options[key]) continue;
    const name = flagOf(key);
    const { install }: { install: Dialect } = await import(
      /* @vite-ignore */ `../dialects/${name}/index.js`
    ).catch((error) => {
      throw new ConfigError(`--${name} cannot be loaded: ${error.message}`);
    });
    const router = new Router();
    await install(router, parts);
    routers.set(name, router);
  }
  requireNoClash(routers);
  return [...routers.values()];
}
