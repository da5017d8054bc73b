import type { Middleware } from 'koa';
import { ConfigError, resolveConfig } from '../config/load.js';
import type { Options } from '../config/schema.js';
import { LOOPBACK_WARNING } from './auth/operator-access.js';
import { createLog } from './base/log.js';
import { type Handler, nodeHandler } from './http/node-handler.js';
import { mountRoutes } from './http/routing.js';
import { buildServer } from './server/build.js';
import type { Calls, Setup } from './server/extension.js';
import type { ServerLifecycle } from './server/lifecycle.js';

export type {
  Broker,
  BrokerListener,
  EntryListener,
  Message,
  Place,
  SideLink,
  SideListener,
} from '../brokers/broker.js';
export { BrokerError } from '../brokers/broker.js';
export type { AccessRequest, Authorizer, Grant } from './auth/authorizer.js';
export { Refusal } from './base/refusal.js';
export type { App, Publish, Setup } from './server/extension.js';

/** The command's flags, in camelCase. `app` may also be the function that an `--app` module would export. */
export type FanwireOptions = Partial<Omit<Options, 'app'>> & {
  preset?: string | string[];
  app?: Setup | string;
};

interface Running extends Calls {
  /** Ends every stream with a hint of when to return, and lets go of the broker. */
  close(): Promise<void>;
  /** Resolves once it has closed. Rejects if it closed itself, as when a late broker refuses the password. */
  readonly closed: Promise<void>;
}

export interface Server extends Running {
  /** `http://host:port`, or `unix:PATH`. */
  readonly url: string;
  readonly port: number;
  readonly tlsUrl: string | undefined;
}

export interface Fanwire extends Running {
  /** Fanwire's routes, under `prefix` if one is given. Every other request goes on to the next middleware. */
  middleware(prefix?: string): Middleware;
  /** The same for Express, Fastify or a server from `node:http`. */
  handler(prefix?: string): Handler;
}

/** Starts a server that listens by itself. A broker that is unreachable is waited for in the background. */
export async function startServer(options: FanwireOptions = {}): Promise<Server> {
  const server = await build(options);
  const { url, port, tlsUrl } = await server.listen();
  await server.start();
  return { ...running(server), url, port, tlsUrl };
}

/** Starts Fanwire with no listener, to be mounted in your own server. */
export async function createFanwire(options: FanwireOptions = {}): Promise<Fanwire> {
  const server = await build({ ...options, fastPath: options.fastPath === true }, true);
  await server.start();
  const { routing, parts } = server;
  return {
    ...running(server),
    middleware: (prefix = '') => mountRoutes(routing, prefix),
    handler: (prefix = '') => nodeHandler(routing, prefix, parts.options.trustProxy, parts.log),
  };
}

async function build(given: FanwireOptions, isMounted = false): Promise<ServerLifecycle> {
  const { options, warnings } = resolveConfig(given, process.env);
  if (options.workers > 1)
    throw new ConfigError('"workers" is for the fanwire command; a library runs in your process');
  const log = createLog(options.logLevel);
  const server = await buildServer(
    // The sockets belong to the host's server, which expects to see its responses end.
    isMounted ? { ...options, useSsl: false, fastPath: false } : options,
    log,
    typeof given.app === 'function' ? given.app : options.app,
  );
  const { access, hub } = server.parts;
  const traits = { hasAuthorizer: access.hasAuthorizer, brokerKind: hub.input.kind, isMounted };
  for (const warning of warnings(traits)) log.warn({}, warning);
  if (server.trustsLoopback) log.warn({}, LOOPBACK_WARNING);
  return server;
}

function running(server: ServerLifecycle): Running {
  // A fault must not pass unseen where nobody waits on `closed`.
  server.closed.catch((error) => server.parts.log.error({ cause: error.message }, 'the server has stopped'));
  return {
    ...server.calls,
    close: () =>
      server.parts.options.shutdownDelay > 0 ? server.leave().then(() => server.close()) : server.close(),
    closed: server.closed,
  };
}
