const EMPTY = Buffer.alloc(0);

/** A chunk of this size is kept as it is. Each copy of a large body brings V8's next full collection nearer. */
const KEPT_CHUNK_BYTES = 16 * 1024;

/** The bytes of a body so far. Small chunks are copied together, since a million of them would take far more than their bytes. */
export class BodyBuffer {
  length = 0;
  /** The memory that it has taken. */
  capacity = 0;
  private readonly full: Buffer[] = [];
  private last: Buffer = EMPTY;
  private used = 0;

  add(chunk: Buffer): void {
    this.length += chunk.length;
    // Node's HTTP/1 parser makes a copy for each chunk. One of HTTP/2 is a view that would keep a whole read alive.
    const isOwn = chunk.length === chunk.buffer.byteLength;
    if (isOwn && (this.used === 0 || chunk.length >= KEPT_CHUNK_BYTES)) this.keep(chunk);
    else this.copy(chunk);
  }

  join(): Buffer {
    if (this.full.length === 0 && this.used === this.last.length) return this.last;
    return Buffer.concat([...this.full, this.last], this.length);
  }

  /**
   * Empties the large chunks, which nobody else may have. V8 frees an old buffer only in a full collection, and would
   * start one for each 64 MiB of bodies that strangers leave unfinished. Handed to a new owner, the bytes die young.
   */
  free(): void {
    const large = [...this.full, this.last].filter(({ length }) => length >= KEPT_CHUNK_BYTES);
    if (large.length > 0)
      structuredClone(null, { transfer: large.map(({ buffer }) => buffer as ArrayBuffer) });
  }

  private keep(chunk: Buffer): void {
    this.begin(chunk);
    this.used = chunk.length;
  }

  private copy(chunk: Buffer): void {
    const copied = chunk.copy(this.last, this.used);
    this.used += copied;
    if (copied === chunk.length) return;
    this.begin(
      Buffer.allocUnsafeSlow(Math.max(chunk.length - copied, Math.min(this.length, KEPT_CHUNK_BYTES))),
    );
    this.used = chunk.copy(this.last, 0, copied);
  }

  private begin(buffer: Buffer): void {
    if (this.used > 0) this.full.push(this.last.subarray(0, this.used));
    this.last = buffer;
    this.capacity += buffer.length;
  }
}
