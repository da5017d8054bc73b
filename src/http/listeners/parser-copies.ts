/** Node's parser has places for so many headers, and uses them again for those that follow. */
const PLACES = 31;
const NEGLIGIBLE_BYTES = 512;

/**
 * The most that the HTTP/1 parser of one connection can hold of earlier heads, outside V8's heap. It copies the
 * address, and each header that came in two reads. A header's copy stays until a later request has as many headers,
 * so a client that sends ever fewer piles them up.
 */
export class ParserCopies {
  /** The newest is last, and had the fewest headers. */
  private readonly copies: { headers: number; bytes: number }[] = [];
  /** Of the read that is being parsed. */
  private headBytes = 0;
  private mostHeaders = 0;

  /** Takes a head, or a body's trailers. */
  parsed(namesAndValues: readonly string[], bytes: number): void {
    this.headBytes += bytes;
    this.mostHeaders = Math.max(this.mostHeaders, Math.min(namesAndValues.length / 2, PLACES));
  }

  /**
   * Call this after a read that finished a head or a body. `otherBytes` were in neither, but may have been copied, as
   * the spaces after a value are. Gives the change in what the parser holds.
   */
  endRead(otherBytes: number): number {
    const { copies, mostHeaders: headers } = this;
    const bytes = this.headBytes + otherBytes;
    this.headBytes = this.mostHeaders = 0;
    let freed = 0;
    for (let last = copies.at(-1); last && last.headers <= headers; last = copies.at(-1)) {
      freed += last.bytes;
      copies.pop();
    }
    if (bytes <= NEGLIGIBLE_BYTES) return -freed;
    copies.push({ headers, bytes });
    return bytes - freed;
  }
}
