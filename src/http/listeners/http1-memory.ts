import type { Socket } from 'node:net';
import { fieldBytes } from '../../base/head-size.js';
import { hasLeftServer } from '../../base/internals/connections.js';
import { DirectBodyRequest } from '../request/direct-body.js';
import { UnreadBody } from '../request/unread-body.js';
import { dropTrailers, KeptMemory } from './kept-memory.js';
import { ParserCopies } from './parser-copies.js';

/** What an HTTP/1 connection keeps: the requests that it has not answered, and the parser's copies of heads. */
export class Http1Memory extends KeptMemory {
  readonly copies = new ParserCopies();

  override close(): boolean {
    // A socket that was taken for a stream keeps nothing, and is released a moment later.
    return !hasLeftServer(this.carrier as Socket) && super.close();
  }

  /** `otherBytes` is as for `ParserCopies`. */
  endRead(otherBytes: number): void {
    this.add(this.copies.endRead(otherBytes));
  }
}

/** A request that counts its head, its trailers and its unread body in its connection's memory, until it is answered. */
export class CountedRequest extends DirectBodyRequest {
  private memory: Http1Memory | undefined = undefined;
  private keptBytes = 0;
  private isAnswered = false;
  private isBeingRead = false;
  private unread: UnreadBody | undefined = undefined;

  override get isUntouched(): boolean {
    return !this.unread && super.isUntouched;
  }

  countIn(memory: Http1Memory, headBytes: number): void {
    this.memory = memory;
    memory.renew();
    memory.copies.parsed(this.rawHeaders, headBytes);
    this.keep(headBytes);
  }

  answered(): void {
    this.keep(-this.keptBytes);
    this.isAnswered = true;
  }

  override push(chunk: Buffer | null): boolean {
    if (chunk && !this.bodyListener && !this.isBeingRead) {
      this.unread ??= new UnreadBody(this, super.push, (bytes) => this.keep(bytes));
    } else if (!chunk && this.rawTrailers.length > 0) {
      // The parser's copies of them are counted among the other bytes of their read.
      this.memory?.copies.parsed(this.rawTrailers, 0);
      this.keep(fieldBytes(this.rawTrailers));
    }
    return this.unread ? this.unread.add(chunk) : super.push(chunk);
  }

  override _destroy(error: Error | null, done: (error?: Error | null) => void): void {
    // Node also calls this when a body has been read to its end.
    if (this.socket?.destroyed) dropTrailers(this);
    super._destroy(error, done);
  }

  /** Call this when the stream is read. */
  protected handOver(): void {
    this.isBeingRead = true;
    this.unread?.handOver();
  }

  private keep(bytes: number): void {
    if (this.isAnswered) return;
    this.keptBytes += bytes;
    this.memory?.add(bytes);
  }
}
