import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http';
import {
  createServer,
  type Http2Server,
  type Http2ServerRequest,
  Http2ServerResponse,
  type Http2Stream,
} from 'node:http2';
import { headBytes } from '../../base/head-size.js';
import { Refusal } from '../../base/refusal.js';
import { sendError } from '../errors.js';
import {
  IDLE_TIMEOUT_MS,
  MAX_STREAMS_PER_SESSION,
  MAX_TOTAL_WAITING_PUBLISHER_BYTES,
  MAX_TOTAL_WAITING_SUBSCRIBER_BYTES,
  maxHeadBytes,
  maxQueryFields,
} from '../limits.js';
import { headRefusal, UNKNOWN_EXPECTATION } from '../request/head.js';
import type { ListenerParts } from '../server-parts.js';
import { canWait } from './accept-queue.js';
import { Http2Sessions } from './http2-sessions.js';
import { dropTrailers, type KeptTotal } from './kept-memory.js';
import { WaitingStreams } from './waiting-streams.js';

const NO_TUNNELS = new Refusal(405, 'CONNECT is not served here');

/** The HTTP/2 server. It is given connections whose TLS handshake is done. */
export function createHttp2Server(
  handle: RequestListener,
  { options, requests }: ListenerParts,
  kept: KeptTotal,
): { server: Http2Server; delayedPublishes: ReadonlySet<Http2Stream> } {
  const sessions = new Http2Sessions(options.fastPath, kept);
  const subscribers = new WaitingStreams(MAX_TOTAL_WAITING_SUBSCRIBER_BYTES);
  // Publishers and probes have a line of their own, so that they pass a crowd of subscribers.
  const publishers = new WaitingStreams(MAX_TOTAL_WAITING_PUBLISHER_BYTES);
  const delayedPublishes = new Set<Http2Stream>();
  const maxFields = maxQueryFields(options.maxChannelsPerConnection);

  // No event tells of an answer that has been given and cannot be sent.
  class Response extends Http2ServerResponse {
    override end(...args: unknown[]): this {
      super.end(...(args as []));
      sessions.answered(this.stream, headBytes(this.req as unknown as IncomingMessage));
      return this;
    }
  }

  const server = createServer({
    Http2ServerResponse: Response as typeof Http2ServerResponse,
    settings: {
      maxConcurrentStreams: MAX_STREAMS_PER_SESSION,
      maxHeaderListSize: Math.min(maxHeadBytes(options.maxChannelsPerConnection), 2 ** 24 - 1),
    },
    // In megabytes. Over it a session takes no new stream, so it must hold several slow readers' backlogs.
    maxSessionMemory: 16 + Math.ceil((8 * options.maxBufferBytes) / 1e6),
  });
  server.on('session', (session) => {
    session.setTimeout(Math.min(IDLE_TIMEOUT_MS + options.keepAlive * 1000, 2 ** 31 - 1));
    sessions.add(session);
  });
  const serve = (request: Http2ServerRequest, response: Http2ServerResponse, known?: Refusal): void => {
    const [req, res] = [request as unknown as IncomingMessage, response as unknown as ServerResponse];
    const { stream } = request;
    const bytes = headBytes(req);
    sessions.asked(stream, bytes);
    if (!stream.endAfterHeaders) stream.once('aborted', () => dropTrailers(req));
    requests.follow(res);
    const refusal = known ?? headRefusal(req, bytes, maxFields);
    const answer = (): void => (refusal ? sendError(res, refusal, requests) : handle(req, res));
    if (canWait(`${req.method} ${req.url}`)) {
      subscribers.add(stream, bytes, answer);
    } else if (publishers.add(stream, bytes, answer)) {
      delayedPublishes.add(stream.once('close', () => delayedPublishes.delete(stream)));
    }
  };
  // Node would refuse the last two by itself, outside every limit.
  server
    .on('request', (request, response) => serve(request, response))
    .on('checkExpectation', (request, response) => serve(request, response, UNKNOWN_EXPECTATION))
    .on('connect', (request, response) => serve(request, response, NO_TUNNELS));
  return { server, delayedPublishes };
}
