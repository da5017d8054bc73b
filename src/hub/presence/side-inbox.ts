import type { JobSteps, PacedWork } from './paced-work.js';

/** Above this, the oldest messages are read at once. To drop them would only bring the same state again. */
const MAX_WAITING_BYTES = 64 * 2 ** 20;
/** Counted for each message, so that small ones cannot make the list long. */
const MESSAGE_BYTES = 4096;

interface Waiting {
  payload: Buffer;
  arrivedAt: number;
}

/** Side messages that wait to be read, in order. A link can bring a whole state in one turn of the event loop. */
export class SideInbox {
  private readonly waiting: Waiting[] = [];
  private bytes = 0;
  private readonly startReading: () => void;

  /** `read` says how many places the message had. */
  constructor(
    work: PacedWork,
    private readonly read: (payload: Buffer) => number,
  ) {
    this.startReading = work.job(() => this.readAll());
  }

  /** When the oldest unread message came, if there is one. */
  get unreadSince(): number | undefined {
    return this.waiting[0]?.arrivedAt;
  }

  add(payload: Buffer, arrivedAt: number): void {
    this.waiting.push({ payload, arrivedAt });
    this.bytes += payload.length + MESSAGE_BYTES;
    while (this.bytes > MAX_WAITING_BYTES) this.readOldest();
    this.startReading();
  }

  private *readAll(): JobSteps {
    while (this.waiting.length > 0) yield this.readOldest();
  }

  private readOldest(): number {
    const { payload } = this.waiting.shift() as Waiting;
    this.bytes -= payload.length + MESSAGE_BYTES;
    return this.read(payload);
  }
}
