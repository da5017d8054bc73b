import { setImmediate as nextTurn } from 'node:timers/promises';
import type { BrokerListener } from './broker.js';
import { TimeSlice } from './time-slice.js';

/**
 * Says when a burst must wait: for the next turn of the event loop, or until subscribers have been written to. The
 * number or size of its messages cannot, because a message costs as much as it has subscribers.
 */
export class ReportPace extends TimeSlice {
  constructor(private readonly listener: Pick<BrokerListener, 'backedUp'>) {
    super();
  }

  /** What to wait for before the next message, if anything. */
  pause(): Promise<void> | undefined {
    return this.listener.backedUp?.() ?? (this.isUsedUp ? nextTurn() : undefined);
  }
}
