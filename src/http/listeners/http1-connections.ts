import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { hasLeftServer, resumeReading, watchReads } from '../../base/internals/connections.js';
import { takePipelineApart } from '../../base/internals/pipelines.js';
import { Refusal } from '../../base/refusal.js';
import { SharedLimit } from '../../base/shared-limit.js';
import { unaskedBodyBytes } from '../../base/waiting/waiting-bytes.js';
import { rawRefusal } from '../errors.js';
import {
  HEAD_TIMEOUT_MS,
  IDLE_TIMEOUT_MS,
  MAX_IDLE_CONNECTIONS,
  MAX_PIPELINED_BYTES,
  MAX_TOTAL_HEAD_BYTES,
  MAX_TOTAL_PIPELINED_BYTES,
  REQUEST_BYTES,
  SMALL_HEAD_BYTES,
  withinFileLimit,
} from '../limits.js';
import type { RequestLog } from '../request-log.js';
import { CrowdedReads } from './crowded-reads.js';
import { CountedRequest, Http1Memory } from './http1-memory.js';
import type { KeptTotal } from './kept-memory.js';
import { LargeReads } from './large-reads.js';

const SWEEP_MS = 1000;
/** How many requests of a pipeline are served in one turn of the event loop. */
const PIPELINED_PER_TURN = 32;
/** After a read with more requests and chunks than this, other connections get a turn. Node would read 31 more. */
const PIECES_PER_TURN = 256;
/** So many of the newest connections get their first read in any crowd. Node reads a new one last, and it may be a probe. */
const NEWEST_NEVER_PAUSED = 3;

interface Http1State {
  readonly socket: Socket;
  readonly memory: Http1Memory;
  /** Bytes that were read and are not yet part of a request or its body: an unfinished head. */
  unparsedBytes: number;
  /** Whether the read that is being parsed has finished a head or a body. */
  hasProgressed: boolean;
  unanswered: number;
  isInBody: boolean;
  /** The responses that wait their turn. Most connections never have one. */
  pipeline: Set<ServerResponse> | undefined;
  pipelinedBytes: number;
  /** The requests and chunks in the read that is being parsed. */
  pieces: number;
  isPaused: boolean;
}

/**
 * Bounds what HTTP/1 connections hold while they are idle, in the middle of a head, or sending requests ahead.
 * A connection that is being answered, as a subscriber's is, counts only if it keeps unusually much of its request.
 */
export class Http1Connections {
  /** The server must make its requests from this class, which tells a body's bytes from those of the next head. */
  readonly Request: typeof IncomingMessage;
  private readonly connections = new Map<Socket, Http1State>();
  private readonly idle: SharedLimit<Http1State>;
  private readonly heads: SharedLimit<Http1State>;
  private readonly pipelines: SharedLimit<Http1State>;
  private readonly largeReads = new LargeReads(resumeIfRoom);
  private readonly crowdedReads = new CrowdedReads(
    { sending: () => this.sending(), pause, resume: resumeIfRoom },
    { leastReads: 8, surePerTurn: 32, sparedNewest: 16 },
  );
  private readonly sweeper = setInterval(() => this.sweep(), SWEEP_MS).unref();
  private readonly onClose: (this: Socket) => void;
  private readonly onAnswered: (this: ServerResponse) => void;

  constructor(
    private readonly maxHeadBytes: number,
    private readonly usesInternals: boolean,
    private readonly requests: RequestLog,
    private readonly kept: KeptTotal,
  ) {
    const evict = (connection: Http1State): void => this.evict(connection);
    // A head that starts at the end of the idle time gets its own time in full.
    this.idle = new SharedLimit(
      withinFileLimit(MAX_IDLE_CONNECTIONS, 1 / 2),
      IDLE_TIMEOUT_MS + HEAD_TIMEOUT_MS,
      evict,
    );
    this.heads = new SharedLimit(Math.max(MAX_TOTAL_HEAD_BYTES, 2 * maxHeadBytes), Infinity, evict);
    this.pipelines = new SharedLimit(MAX_TOTAL_PIPELINED_BYTES, IDLE_TIMEOUT_MS, evict);

    // All connections share these listeners, so that a subscriber costs no closures.
    const all = this;
    this.onClose = function () {
      all.forget(this);
    };
    this.onAnswered = function () {
      all.answered(this.req as CountedRequest);
    };
    this.Request = class extends CountedRequest {
      override push(chunk: Buffer | null): boolean {
        const connection = all.connections.get(this.socket);
        if (connection) {
          connection.pieces++;
          connection.isInBody = chunk !== null;
          if (chunk) connection.unparsedBytes -= chunk.length;
          else connection.hasProgressed = true;
        }
        return super.push(chunk);
      }

      override _read(size: number): void {
        this.handOver();
        // This resumes the socket.
        if (!all.connections.get(this.socket)?.isPaused) super._read(size);
      }
    };
  }

  /** Call this after the server has set the socket up. */
  add(socket: Socket): void {
    // A socket comes a second time after an upgrade that was declined.
    this.forget(socket);
    const connection: Http1State = {
      socket,
      memory: new Http1Memory(this.kept, socket),
      unparsedBytes: 0,
      hasProgressed: false,
      unanswered: 0,
      isInBody: false,
      pipeline: undefined,
      pipelinedBytes: 0,
      pieces: 0,
      isPaused: false,
    };
    this.connections.set(socket.on('close', this.onClose), connection);
    watchReads(
      socket,
      this.usesInternals,
      (bytes) => this.read(connection, bytes),
      () => this.connections.get(socket) === connection,
    );
    this.idle.hold(connection);
  }

  /** Passes a request on to `handle`, now or in its turn. */
  dispatch(res: ServerResponse, headBytes: number, handle: RequestListener): void {
    const { req } = res;
    const connection = this.connections.get(req.socket);
    if (!connection) return;
    connection.pieces++;
    connection.unparsedBytes -= headBytes;
    connection.hasProgressed = true;
    connection.unanswered++;
    connection.isInBody = true;
    (req as CountedRequest).countIn(connection.memory, headBytes);
    if (headBytes > SMALL_HEAD_BYTES) this.crowdedReads.expectWork(headBytes / SMALL_HEAD_BYTES);
    this.idle.pause(connection);
    res.on('prefinish', this.onAnswered);
    if (res.socket) return void handle(req, res);

    this.countPipelined(connection, res, headBytes);
    if (req.socket.destroyed) return;
    // The answer to a GET may be large or endless, so it is not made before it can be sent.
    if (req.method !== 'GET') return void handle(req, res);
    const schedule = connection.unanswered % PIPELINED_PER_TURN === 0 ? setImmediate : queueMicrotask;
    res.once('socket', () => schedule(() => handle(req, res)));
  }

  /** Stops counting a socket that the server no longer has. */
  forget(socket: Socket): void {
    const connection = this.connections.get(socket);
    if (!connection) return;
    this.connections.delete(socket.off('close', this.onClose));
    connection.memory.release();
    this.idle.release(connection);
    this.heads.release(connection);
    this.pipelines.release(connection);
    this.largeReads.forget(connection);
    this.crowdedReads.forget(connection);
  }

  close(): void {
    clearInterval(this.sweeper);
    this.sweep();
  }

  private read(connection: Http1State, bytes: number): void {
    if (connection.socket.destroyed) return;
    // Optional spaces and the framing of chunks are never subtracted, and must not add up over many requests.
    const most = connection.hasProgressed ? bytes : this.maxHeadBytes;
    const otherBytes = Math.max(connection.unparsedBytes + bytes, 0);
    if (connection.hasProgressed) {
      this.heads.release(connection);
      connection.memory.endRead(otherBytes);
    }
    connection.hasProgressed = false;
    connection.unparsedBytes = Math.min(otherBytes, most);
    if (connection.unparsedBytes > SMALL_HEAD_BYTES) this.heads.hold(connection, connection.unparsedBytes);

    const isBusy = connection.pieces > PIECES_PER_TURN;
    connection.pieces = 0;
    // Not a head: thousands of them, all paused half read, would pass their total and be refused.
    const mustWait = connection.unanswered > 0 && this.largeReads.mustWait(connection, bytes);
    if (mustWait || isBusy || connection.pipelinedBytes > MAX_PIPELINED_BYTES) {
      pause(connection);
      if (!mustWait) setImmediate(resumeIfRoom, connection);
    }
    this.crowdedReads.noteRead(connection);
  }

  private *sending(): Generator<Http1State> {
    let older = this.connections.size - NEWEST_NEVER_PAUSED;
    for (const connection of this.connections.values()) {
      const { socket, isPaused, unanswered, isInBody } = connection;
      if (older-- <= 0 && socket.bytesRead === 0) continue;
      if (!isPaused && (unanswered === 0 || isInBody)) yield connection;
    }
  }

  private answered(req: CountedRequest): void {
    req.answered();
    const connection = this.connections.get(req.socket);
    if (connection && --connection.unanswered === 0) this.idle.hold(connection);
  }

  private countPipelined(connection: Http1State, res: ServerResponse, headBytes: number): void {
    const bytes = REQUEST_BYTES + headBytes + unaskedBodyBytes(res.req);
    connection.pipelinedBytes += bytes;
    connection.pipeline ??= newPipeline(connection.socket);
    connection.pipeline.add(res);
    res.once('socket', () => {
      connection.pipeline?.delete(res);
      connection.pipelinedBytes -= bytes;
      if (connection.isPaused) setImmediate(resumeIfRoom, connection);
      // A pipeline that moves is young again.
      this.pipelines.release(connection);
      if (connection.pipelinedBytes > 0) this.pipelines.hold(connection, connection.pipelinedBytes);
    });
    this.pipelines.hold(connection, connection.pipelinedBytes);
  }

  private evict({ socket, unanswered, unparsedBytes }: Http1State): void {
    this.forget(socket);
    if (unanswered === 0 && unparsedBytes > 0 && socket.writable) {
      const refusal = new Refusal(
        503,
        'too many requests are unfinished, and this was the oldest; send it again',
      );
      this.requests.refused(refusal);
      socket.write(rawRefusal(refusal));
    }
    socket.destroy();
  }

  /** A socket that is taken for a stream loses its listeners, and nothing tells us. */
  private sweep(): void {
    for (const socket of this.connections.keys()) if (hasLeftServer(socket)) this.forget(socket);
  }
}

function newPipeline(socket: Socket): Set<ServerResponse> {
  const waiting = new Set<ServerResponse>();
  socket.once('close', () => {
    if (waiting.size > 0) takePipelineApart(socket, waiting);
    waiting.clear();
  });
  return waiting;
}

function pause(connection: Http1State): void {
  connection.isPaused = true;
  connection.socket.pause();
}

function resumeIfRoom(connection: Http1State): void {
  if (!connection.isPaused || connection.pipelinedBytes > MAX_PIPELINED_BYTES) return;
  connection.isPaused = false;
  resumeReading(connection.socket);
}
