const FIRST_CAPACITY = 2 ** 8;
/** 128 bits of each digest are kept. */
const WORDS = 4;
const NONE = -1;
/** Marks a sighting that a later one of the same digest has replaced. */
const UNLINKED = -2;

/**
 * The digests that were seen last, each with a time, in 40 bytes apiece and nothing for the garbage collector.
 * Sightings are numbered and kept in a ring. Those of one bucket form a chain, from the newest to the oldest.
 */
export class RecentDigests {
  private first = 0;
  private end = 0;
  private words = new Int32Array(0);
  private times = new Float64Array(0);
  /** For each bucket its newest sighting, and for each sighting the one before it in its chain. */
  private newest = new Float64Array(0);
  private previous = new Float64Array(0);

  constructor(private readonly maxSize: number) {}

  get bytes(): number {
    return this.words.byteLength + 3 * this.times.byteLength;
  }

  /** Records a sighting, and gives the time of the digest's last one. A full table forgets its oldest. */
  see(digest: Buffer, time: number): number | undefined {
    const capacity = this.times.length;
    if (this.end - this.first === capacity && capacity < this.maxSize) {
      this.resize(Math.min(this.maxSize, Math.max(FIRST_CAPACITY, 2 * capacity)));
    }
    const lastTime = this.take(digest);
    if (this.end - this.first === this.times.length) this.first++;
    const slot = this.slotOf(this.end);
    for (let word = 0; word < WORDS; word++) this.words[slot * WORDS + word] = digest.readInt32LE(4 * word);
    this.times[slot] = time;
    this.link(this.end++, slot);
    return lastTime;
  }

  /** Forgets the oldest sightings, up to the first whose time is not before this one. */
  forgetBefore(time: number): void {
    while (this.first < this.end && (this.times[this.slotOf(this.first)] as number) < time) this.first++;
    const fitting = Math.max(FIRST_CAPACITY, 2 * (this.end - this.first));
    if (2 * fitting < this.times.length) this.resize(fitting);
  }

  /** Takes the digest out of its chain, so that one that is seen again and again does not make the chain long. */
  private take(digest: Buffer): number | undefined {
    const bucket = this.bucketOf(digest.readInt32LE(0));
    let newerSlot = NONE;
    for (let sighting = this.newest[bucket] as number; sighting >= this.first; ) {
      const slot = this.slotOf(sighting);
      sighting = this.previous[slot] as number;
      if (this.holds(slot, digest)) {
        if (newerSlot === NONE) this.newest[bucket] = sighting;
        else this.previous[newerSlot] = sighting;
        this.previous[slot] = UNLINKED;
        return this.times[slot];
      }
      newerSlot = slot;
    }
    return undefined;
  }

  private holds(slot: number, digest: Buffer): boolean {
    for (let word = 0; word < WORDS; word++) {
      if (this.words[slot * WORDS + word] !== digest.readInt32LE(4 * word)) return false;
    }
    return true;
  }

  private link(sighting: number, slot: number): void {
    const bucket = this.bucketOf(this.words[slot * WORDS] as number);
    this.previous[slot] = this.newest[bucket] as number;
    this.newest[bucket] = sighting;
  }

  private resize(capacity: number): void {
    const { words, times, previous } = this;
    this.words = new Int32Array(capacity * WORDS);
    this.times = new Float64Array(capacity);
    this.newest = new Float64Array(capacity).fill(NONE);
    this.previous = new Float64Array(capacity);
    // Whole runs are copied, each up to where one of the two rings wraps.
    for (let sighting = this.first; sighting < this.end; ) {
      const [from, to] = [sighting % times.length, this.slotOf(sighting)];
      const count = Math.min(this.end - sighting, times.length - from, capacity - to);
      this.words.set(words.subarray(from * WORDS, (from + count) * WORDS), to * WORDS);
      this.times.set(times.subarray(from, from + count), to);
      this.previous.set(previous.subarray(from, from + count), to);
      for (let index = 0; index < count; index++) {
        if (this.previous[to + index] !== UNLINKED) this.link(sighting + index, to + index);
      }
      sighting += count;
    }
  }

  private slotOf(sighting: number): number {
    return sighting % this.times.length;
  }

  private bucketOf(firstWord: number): number {
    // With 30 bits it stays a small integer, whose remainder is far cheaper than a float's.
    return (firstWord & 0x3fffffff) % this.newest.length;
  }
}
