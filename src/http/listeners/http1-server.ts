import { createServer, type RequestListener, type Server, type ServerResponse } from 'node:http';
import { headBytes } from '../../base/head-size.js';
import { interceptLateRequests } from '../../base/internals/late-requests.js';
import { stopReusingParsers } from '../../base/internals/parsers.js';
import { announceIdleTimeout } from '../../base/internals/responses.js';
import { Refusal } from '../../base/refusal.js';
import { routeUpgrades } from '../../delivery/transports/websocket-upgrade.js';
import { sendError } from '../errors.js';
import {
  BODY_TIMEOUT_MS,
  HEAD_TIMEOUT_MS,
  IDLE_TIMEOUT_MS,
  MAX_HEADERS,
  maxHeadBytes,
  maxQueryFields,
  USUAL_KEPT_BYTES,
} from '../limits.js';
import { headRefusal, UNKNOWN_EXPECTATION } from '../request/head.js';
import type { ListenerParts } from '../server-parts.js';
import { BrokenRequests } from './broken-requests.js';
import { Http1Connections } from './http1-connections.js';
import { KeptMemory, type KeptTotal } from './kept-memory.js';

/** The HTTP/1 server, with limits on how large and how slow a request may be. */
export function createHttp1Server(
  handle: RequestListener,
  { options, requests }: ListenerParts,
  kept: KeptTotal,
  takesUpgrades: boolean,
): Server {
  const maxHeaderSize = maxHeadBytes(options.maxChannelsPerConnection);
  const maxFields = maxQueryFields(options.maxChannelsPerConnection);
  const connections = new Http1Connections(maxHeaderSize, options.fastPath, requests, kept);
  const broken = new BrokenRequests(maxHeaderSize, requests);
  stopReusingParsers(options.fastPath);
  const server = createServer({
    IncomingMessage: connections.Request,
    maxHeaderSize,
    headersTimeout: HEAD_TIMEOUT_MS,
    requestTimeout: HEAD_TIMEOUT_MS + BODY_TIMEOUT_MS,
    // Node would make a timer after each request. `connections` closes idle ones too.
    keepAliveTimeout: options.fastPath ? 0 : IDLE_TIMEOUT_MS,
    connectionsCheckingInterval: 1000,
    // Node would answer such a request by itself, and it would not be counted.
    requireHostHeader: false,
  });
  // Node drops the headers beyond this in silence. With one to spare, a request that has too many shows it.
  server.maxHeadersCount = MAX_HEADERS + 1;

  const refuse = (res: ServerResponse, refusal: Refusal): void => {
    res.shouldKeepAlive = false;
    sendError(res, refusal, requests);
  };
  const serve = (res: ServerResponse, known?: Refusal): void => {
    if (options.fastPath) announceIdleTimeout(res, IDLE_TIMEOUT_MS);
    requests.follow(res);
    const bytes = headBytes(res.req);
    const refusal = known ?? headRefusal(res.req, bytes, maxFields) ?? hostRefusal(res);
    connections.dispatch(res, bytes, refusal ? () => refuse(res, refusal) : handle);
  };
  server
    .on('connection', (socket) => connections.add(socket))
    .on('request', (_, res) => serve(res))
    .on('checkExpectation', (_, res) => serve(res, UNKNOWN_EXPECTATION))
    .on('clientError', broken.failed)
    .on('listening', () => options.fastPath && interceptLateRequests(server, broken.late))
    .on('close', () => connections.close());
  if (takesUpgrades) {
    routeUpgrades(server, (req, res) => {
      const { socket } = req;
      connections.forget(socket);
      requests.follow(res);
      const bytes = headBytes(req);
      const refusal = headRefusal(req, bytes, maxFields);
      if (refusal) return refuse(res, refusal);
      if (bytes > USUAL_KEPT_BYTES) KeptMemory.untilClosed(kept, socket).add(bytes);
      handle(req, res);
    });
  }
  return server;
}

function hostRefusal({ req }: ServerResponse): Refusal | undefined {
  const isMissing = req.headers.host === undefined && req.httpVersion === '1.1';
  return isMissing ? new Refusal(400, 'the request has no Host header') : undefined;
}
