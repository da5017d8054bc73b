import type { Socket } from 'node:net';
import { hasLeftServer } from '../../base/internals/connections.js';
import { DirectBodyRequest } from '../request/direct-body.js';
import { fieldBytes, KeptMemory, UnreadBody } from './kept-memory.js';
import { ParserCopies } from './parser-copies.js';

export class CountedRequest extends DirectBodyRequest {
  /** What its connection has counted for it, until it is answered. */
  keptBytes: number | undefined = 0;
  unread: UnreadBody | undefined = undefined;
}

/** Counts what an HTTP/1 connection keeps: the requests that it has not answered, and the parser's copies of heads. */
export class Http1Memory extends KeptMemory {
  private readonly copies = new ParserCopies();

  constructor(socket: Socket) {
    // A socket that was taken for a stream keeps nothing, and is released a moment later.
    super(() => hasLeftServer(socket) || socket.destroy());
  }

  began(req: CountedRequest, headBytes: number): void {
    this.copies.parsed(req.rawHeaders, headBytes);
    this.addFor(req, headBytes);
  }

  /** Call this after a chunk has been pushed into the request, or the null at its end. */
  received(req: CountedRequest, chunk: Buffer | null): void {
    if (chunk && req.readableLength > 0) req.unread ??= new UnreadBody();
    if (chunk && req.unread) this.addFor(req, req.unread.count(req, chunk));
    if (chunk || req.rawTrailers.length === 0) return;
    // Their bytes come with `endRead`, as they are in no head or body.
    this.copies.parsed(req.rawTrailers, 0);
    this.addFor(req, fieldBytes(req.rawTrailers));
  }

  endRead(otherBytes: number): void {
    this.add(this.copies.endRead(otherBytes));
  }

  answered(req: CountedRequest): void {
    this.add(-(req.keptBytes ?? 0));
    req.keptBytes = undefined;
  }

  private addFor(req: CountedRequest, bytes: number): void {
    if (req.keptBytes === undefined) return;
    req.keptBytes += bytes;
    this.add(bytes);
  }
}
