import { SharedLimit } from '../base/shared-limit.js';
import { MAX_TOTAL_KEPT_CHANNELS } from './limits.js';
import type { UnreadAnswer } from './unread-answer.js';

/** A copy of the node's channels, which stays in memory for as long as any answer is written from it. */
export interface KeptReading {
  readonly channelCount: number;
}

const answersOf = new Map<KeptReading, Set<UnreadAnswer>>();
const total = new SharedLimit<KeptReading>(MAX_TOTAL_KEPT_CHANNELS, Infinity, (reading) => {
  for (const answer of answersOf.get(reading) ?? []) answer.cut();
});

/** Counts a reading once, however many answers keep it. A further call says that the answer has moved. */
export function keepReading(reading: KeptReading, answer: UnreadAnswer): void {
  if (answer.isOver) return;
  const answers = answersOf.get(reading) ?? new Set();
  answersOf.set(reading, answers.add(answer));
  answer.onOver ??= () => {
    answers.delete(answer);
    if (answers.size > 0) return;
    answersOf.delete(reading);
    total.release(reading);
  };
  total.pause(reading);
  // Four always fit, however many channels there are.
  total.hold(reading, Math.min(reading.channelCount, total.limit / 4));
}
