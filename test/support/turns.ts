import { onTestFinished } from 'vitest';

/** Gives the number of the event loop's present turn. */
export function countTurns() {
  let turn = 0;
  let next: NodeJS.Immediate;
  const tick = () => {
    turn++;
    next = setImmediate(tick);
  };
  tick();
  onTestFinished(() => clearImmediate(next));
  return () => turn;
}

/** How often the most frequent of these turns occurs. */
export function mostInOneTurn(turns: number[]) {
  const counts = new Map<number, number>();
  for (const turn of turns) counts.set(turn, (counts.get(turn) ?? 0) + 1);
  return Math.max(...counts.values());
}

/** Keeps the event loop for at least this long, as a message with many subscribers does. */
export function keepBusy(ms: number) {
  const until = performance.now() + ms;
  while (performance.now() < until);
}
