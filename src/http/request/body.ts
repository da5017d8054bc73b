import type { IncomingMessage } from 'node:http';
import type { Context } from 'koa';
import { headBytes } from '../../base/head-size.js';
import { quote, Refusal } from '../../base/refusal.js';
import { BodyBuffer } from './body-buffer.js';
import { type BodyPool, commonBodies } from './body-pool.js';
import { DirectBodyRequest } from './direct-body.js';
import { fieldsFromHost, payloadFromHost } from './host-body.js';

/** One call after the turn looks at them all. A tick for each would show in the cost of a publish. */
const begunThisTurn: BodyCollector[] = [];

/** A Koa context, or the request alone. */
export type BodySource = Pick<Context, 'req'> & { request?: object };

/** The request's body, of at most `limit` bytes, which `flag` sets unless it is empty. */
export function readBody(
  { req, request }: BodySource,
  limit: number,
  flag = '--max-message-bytes',
  pool = commonBodies,
  fromHost = payloadFromHost,
): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const coding = req.headers['content-encoding']?.trim().toLowerCase();
    if (coding && coding !== 'identity') {
      throw new Refusal(400, `the body has Content-Encoding ${quote(coding)}; send it uncompressed`);
    }
    if (req.readableEnded) return resolve(within(limit, flag, fromHost(req, request ?? {})));
    const declared = Number(req.headers['content-length']);
    if (declared > limit) throw tooLarge(limit, flag);
    const collector = new BodyCollector(req, declared, limit, flag, pool, { resolve, reject });
    if (begunThisTurn.push(collector) === 1) setImmediate(awaitRests);
  });
}

/** The same for a body that `recordsOf` is to parse. */
export function readFieldsBody(
  source: BodySource,
  limit: number,
  flag?: string,
  pool?: BodyPool,
): Promise<Buffer> {
  return readBody(source, limit, flag, pool, fieldsFromHost);
}

/** Gathers one body within its limit, and counts it in a pool for as long as it is unfinished. */
class BodyCollector {
  /** None once it has been finished or refused. */
  private body: BodyBuffer | undefined = new BodyBuffer();
  /** Stands for it in the pool, once it is there. */
  private evict: ((refusal: Refusal) => void) | undefined;

  constructor(
    private readonly req: IncomingMessage,
    private readonly declared: number,
    private readonly limit: number,
    private readonly flag: string,
    private readonly pool: BodyPool,
    /** None once it has been used. The request may outlive its reader, and must not keep the body through this. */
    private reader: { resolve(body: Buffer): void; reject(refusal: Refusal): void } | undefined,
  ) {
    const take = (chunk: Buffer | null): void => (chunk ? this.add(chunk) : this.finish());
    if (req instanceof DirectBodyRequest && req.isUntouched) req.bodyListener = take;
    else req.on('data', take);
  }

  /** A small body mostly comes with its head. It has been read by the end of the turn, and never enters the pool. */
  awaitRest(): void {
    const { req } = this;
    if (req.readableEnded || req.destroyed || req.aborted) this.ended();
    const { body } = this;
    if (!body || (body.length === this.declared && this.isDirect)) return;
    const ended = (): void => this.ended();
    req.on('end', ended).on('close', ended);
    this.holdInPool(body);
  }

  private get isDirect(): boolean {
    return this.req instanceof DirectBodyRequest && this.req.bodyListener !== undefined;
  }

  private add(chunk: Buffer): void {
    const { body } = this;
    if (!body) return;
    if (body.length + chunk.length > this.limit) {
      this.fail(tooLarge(this.limit, this.flag));
      return;
    }
    const { capacity } = body;
    body.add(chunk);
    if (body.length !== this.declared && body.capacity > capacity) this.holdInPool(body);
    else if (body.length === this.declared && !this.isDirect) this.finish();
  }

  private holdInPool(body: BodyBuffer): void {
    if (this.req.complete) return;
    this.evict ??= (refusal) => this.fail(refusal);
    this.pool.hold(this.evict, headBytes(this.req) + body.capacity);
  }

  /** An HTTP/2 request that was reset ends too. */
  private ended(): void {
    if (!this.body) return;
    if (this.req.readableEnded && !this.req.aborted) this.finish();
    else this.fail(new Refusal(400, 'the body was cut short'));
  }

  private finish(): void {
    if (this.body) this.reader?.resolve(this.body.join());
    this.settle();
  }

  private fail(refusal: Refusal): void {
    if (this.isDirect) this.body?.free();
    this.reader?.reject(refusal);
    this.settle();
  }

  private settle(): void {
    this.body = this.reader = undefined;
    if (this.req instanceof DirectBodyRequest) this.req.bodyListener = undefined;
    if (this.evict) this.pool.release(this.evict);
  }
}

function awaitRests(): void {
  for (const collector of begunThisTurn.splice(0)) collector.awaitRest();
}

function tooLarge(limit: number, flag: string): Refusal {
  return new Refusal(413, `the body is larger than ${limit} bytes; send less${flag && `, or raise ${flag}`}`);
}

function within(limit: number, flag: string, body: Buffer): Buffer {
  if (body.length > limit) throw tooLarge(limit, flag);
  return body;
}
