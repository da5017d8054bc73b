import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http';
import {
  constants,
  createServer,
  type Http2Server,
  Http2ServerResponse,
  type Http2Session,
  type Http2Stream,
} from 'node:http2';
import { paceClose } from '../../base/internals/socket-ends.js';
import { SharedLimit } from '../../base/shared-limit.js';
import { sendError } from '../errors.js';
import {
  IDLE_TIMEOUT_MS,
  MAX_IDLE_SESSIONS,
  MAX_STREAMS_PER_SESSION,
  MAX_TOTAL_UNREAD_ANSWER_BYTES,
  maxHeadBytes,
  maxQueryFields,
  REQUEST_BYTES,
  SMALL_HEAD_BYTES,
  withinFileLimit,
} from '../limits.js';
import { headBytes, headRefusal } from '../request/head.js';
import type { ListenerParts } from '../server-parts.js';
import { canWait } from './accept-queue.js';
import { WaitingStreams } from './waiting-streams.js';

const SENDING_MS = 100;

/** Bounds the sessions that wait for no answer, and the answers that clients do not take. */
class Http2Sessions {
  private readonly unanswered = new Map<Http2Session, Set<Http2Stream>>();
  private readonly idle = new SharedLimit<Http2Session>(
    withinFileLimit(MAX_IDLE_SESSIONS, 1 / 16),
    IDLE_TIMEOUT_MS,
    (session) => session.destroy(),
  );
  private readonly unread = new SharedLimit<Http2Stream>(
    MAX_TOTAL_UNREAD_ANSWER_BYTES,
    IDLE_TIMEOUT_MS,
    cancel,
  );

  add(session: Http2Session): void {
    this.unanswered.set(session, new Set());
    session.on('close', () => {
      this.unanswered.delete(session);
      this.idle.release(session);
    });
    this.idle.hold(session);
  }

  countStreams(session: Http2Session): number {
    return this.unanswered.get(session)?.size ?? 0;
  }

  asked(stream: Http2Stream): void {
    const session = stream.session as Http2Session;
    this.unanswered.get(session)?.add(stream);
    this.idle.pause(session);
    stream.on('close', () => {
      this.unread.release(stream);
      this.settle(session, stream);
    });
  }

  /** A broadcast answers thousands of polls at once, so an answer counts only once it has had time to go out. */
  answered(stream: Http2Stream, headBytes: number): void {
    if (stream.destroyed) return;
    const timer = setTimeout(
      () => setImmediate(() => this.countUnread(stream, headBytes)),
      SENDING_MS,
    ).unref();
    stream.once('close', () => clearTimeout(timer));
  }

  private countUnread(stream: Http2Stream, headBytes: number): void {
    if (!stream.session || stream.destroyed) return;
    this.settle(stream.session, stream);
    // One large answer must not push out all the others.
    const bytes = Math.min(REQUEST_BYTES + headBytes + stream.writableLength, this.unread.limit / 8);
    this.unread.hold(stream, bytes);
  }

  private settle(session: Http2Session, stream: Http2Stream): void {
    const streams = this.unanswered.get(session);
    if (streams?.delete(stream) && streams.size === 0) this.idle.hold(session);
  }
}

function cancel(stream: Http2Stream): void {
  stream.close(constants.NGHTTP2_CANCEL);
  stream.destroy();
}

/** The HTTP/2 server. It is given connections whose TLS handshake is done. */
export function createHttp2Server(
  handle: RequestListener,
  { options, requests }: ListenerParts,
): Http2Server {
  const sessions = new Http2Sessions();
  const waiting = new WaitingStreams();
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
    if (options.fastPath) paceClose(session, () => sessions.countStreams(session));
    sessions.add(session);
  });
  server.on('request', (request, response) => {
    sessions.asked(request.stream);
    const [req, res] = [request as unknown as IncomingMessage, response as unknown as ServerResponse];
    requests.follow(res);
    const bytes = headBytes(req);
    const refusal = headRefusal(req, bytes, maxFields);
    if (refusal) return sendError(res, refusal, requests);
    if (bytes > SMALL_HEAD_BYTES || !canWait(`${req.method} ${req.url}`)) return handle(req, res);
    waiting.add(request.stream, bytes, () => handle(req, res));
  });
  return server;
}
