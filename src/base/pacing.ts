import { setTimeout as sleep } from 'node:timers/promises';
import { hurrySlices } from '../../brokers/time-slice.js';

// Work that grows with the number of channels must leave the event loop to the subscribers.

/** How long one piece of such work may keep the loop. */
const TURN_MS = 10;
const ITEMS_BETWEEN_LOOKS_AT_THE_CLOCK = 32;

/** After a long run a task rests this many times as long, within the bound. */
const REST_FACTOR = 3;
const MAX_REST_MS = 250;

/** While a crowd connects, all such work together takes turns with it: it waits so long, and then runs so long. */
const GIVE_WAY_MS = 50;
const WORK_MS = 20;

/** Each kind of work has one piece here at most. */
const pieces: (() => void)[] = [];
let lastInLine: Promise<void> = Promise.resolve();
let hasArrival = false;
/** Only while a crowd connects. */
let phase: { isGivingWay: boolean; until: number } | undefined;

/** A listener calls this for each connection that it accepts. */
export function noteArrival(): void {
  hasArrival = true;
  hurrySlices();
}

/**
 * Runs the next piece of a long task in a later turn of the event loop, which it has to itself, after new connections.
 * Node accepts only one in each turn, so a health check would otherwise wait for a piece for each connection ahead of it.
 */
export function afterArrivals(piece: () => void): void {
  if (pieces.push(piece) === 1) setImmediate(runNextPiece);
}

function runNextPiece(): void {
  const piece = mustGiveWay() ? undefined : pieces.shift();
  if (pieces.length > 0) setImmediate(runNextPiece);
  piece?.();
}

function mustGiveWay(): boolean {
  const now = performance.now();
  if (!hasArrival) phase = undefined;
  else if (!phase || now > phase.until) {
    const isGivingWay = !phase?.isGivingWay;
    phase = { isGivingWay, until: now + (isGivingWay ? GIVE_WAY_MS : WORK_MS) };
  }
  hasArrival = false;
  return phase?.isGivingWay === true;
}

/** Resolves in a later turn of the event loop. However many wait, each turn lets only one go on. */
export function nextTurn(): Promise<void> {
  lastInLine = lastInLine.then(() => new Promise(afterArrivals));
  return lastInLine;
}

/** Visits every item, and lets other work in whenever that has taken a while. */
export async function eachInTurns<Item>(items: Iterable<Item>, visit: (item: Item) => void): Promise<void> {
  let since = performance.now();
  let count = 0;
  for (const item of items) {
    visit(item);
    if (++count % ITEMS_BETWEEN_LOOKS_AT_THE_CLOCK > 0 || performance.now() - since < TURN_MS) continue;
    await nextTurn();
    since = performance.now();
  }
}

/**
 * Keeps a costly task from filling the process, however often it is asked for. Runs never overlap, and all who
 * wait share the next. Each caller gets a run that began after its call.
 */
export function paced<Result>(task: () => Promise<Result>): () => Promise<Result> {
  let next: Promise<Result> | undefined;
  let rested: Promise<unknown> = Promise.resolve();
  const run = (): Promise<Result> => {
    next = undefined;
    const start = performance.now();
    const result = task();
    const rest = (): unknown => {
      const took = performance.now() - start;
      return took > TURN_MS && sleep(Math.min(took * REST_FACTOR, MAX_REST_MS), undefined, { ref: false });
    };
    rested = result.then(rest, rest);
    return result;
  };
  return () => {
    next ??= rested.then(run);
    return next;
  };
}
