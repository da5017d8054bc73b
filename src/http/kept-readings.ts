import { SharedLimit } from '../base/shared-limit.js';
import { MAX_TOTAL_KEPT_CHANNELS } from './limits.js';
import type { UnreadAnswer } from './unread-answer.js';

/** A copy of the node's channels, which stays in memory for as long as any answer is written from it. */
export interface KeptReading {
  readonly channelCount: number;
}

const REUSE_MS = 10_000;

const answersOf = new Map<KeptReading, Set<UnreadAnswer>>();
const total = new SharedLimit<KeptReading>(MAX_TOTAL_KEPT_CHANNELS, Infinity, (reading) => {
  for (const answer of answersOf.get(reading) ?? []) answer.cut();
});

/** Counts a reading once, however many answers keep it. A further call says that the answer has moved. */
export function keepReading(reading: KeptReading, answer: UnreadAnswer): void {
  if (answer.isOver) return;
  // Four always fit, however many channels there are.
  const share = Math.min(reading.channelCount, total.limit / 4);
  const answers = answersOf.get(reading) ?? new Set();
  answersOf.set(reading, answers.add(answer));
  answer.onOver ??= () => {
    answers.delete(answer);
    if (answers.size > 0) return;
    answersOf.delete(reading);
    total.release(reading);
  };
  total.renew(reading, share);
}

/**
 * While the total is more than half full, gives a recent reading in place of a new one. Otherwise a few clients
 * that come one after another would push out each other's readings, however steadily they read.
 */
export function reusedInCrowd<Result>(read: () => Promise<Result>): () => Promise<Result> {
  let recent: Promise<Result> | undefined;
  let expiry: NodeJS.Timeout | undefined;
  return () => {
    if (recent && total.used > total.limit / 2) return recent;
    clearTimeout(expiry);
    expiry = setTimeout(() => {
      recent = undefined;
    }, REUSE_MS).unref();
    recent = read();
    return recent;
  };
}
