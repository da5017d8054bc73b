import { constants, type Http2Session, type Http2Stream } from 'node:http2';
import { pauseSession, resumeSession } from '../../base/internals/session-reads.js';
import { paceClose } from '../../base/internals/socket-ends.js';
import { SharedLimit } from '../../base/shared-limit.js';
import {
  IDLE_TIMEOUT_MS,
  MAX_IDLE_SESSIONS,
  MAX_TOTAL_UNREAD_ANSWER_BYTES,
  REQUEST_BYTES,
  withinFileLimit,
} from '../limits.js';
import { CrowdedReads } from './crowded-reads.js';
import { countKeptMemory } from './http2-memory.js';
import type { KeptTotal } from './kept-memory.js';

const SENDING_MS = 100;

/** Bounds the sessions that wait for no answer, and the answers that clients do not take. */
export class Http2Sessions {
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
  /** It counts each stream that opens or closes, and each chunk of a body, as a read. One connection can bring thousands. */
  private readonly crowdedReads = new CrowdedReads<Http2Session>(
    { sending: () => this.unanswered.keys(), pause: pauseSession, resume: resumeSession },
    { leastReads: 200, surePerTurn: 1, sparedNewest: 0 },
  );

  constructor(
    private readonly usesInternals: boolean,
    private readonly kept: KeptTotal,
  ) {}

  add(session: Http2Session): void {
    this.unanswered.set(session, new Set());
    session.on('close', () => {
      this.unanswered.delete(session);
      this.idle.release(session);
      this.crowdedReads.forget(session);
    });
    if (this.usesInternals) paceClose(session, () => this.unanswered.get(session)?.size ?? 0);
    this.idle.hold(session);
  }

  asked(stream: Http2Stream, headBytes: number): void {
    const session = stream.session as Http2Session;
    this.unanswered.get(session)?.add(stream);
    this.idle.pause(session);
    stream.on('close', () => {
      this.unread.release(stream);
      this.settle(session, stream);
      this.noteRead(session);
    });
    countKeptMemory(this.kept, stream, headBytes, () => this.noteRead(session));
    this.noteRead(session);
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

  private noteRead(session: Http2Session): void {
    if (this.usesInternals) this.crowdedReads.noteRead(session);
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
