import type { Socket } from 'node:net';

/** A request's place among those of its connection. */
interface Place {
  /** None once it has been read or refused. */
  reading: Promise<unknown> | undefined;
  before: Place | undefined;
}

const lines = new WeakMap<Socket, { last: Place | undefined }>();

/**
 * Gives what a request has read once those before it on its connection have theirs, so that it does not overtake a
 * larger one. A refusal does not wait, since that would keep a stranger's request in memory.
 */
export async function inConnectionOrder<Result>(socket: Socket, own: Promise<Result>): Promise<Result> {
  let line = lines.get(socket);
  if (!line) {
    line = { last: undefined };
    lines.set(socket, line);
  }
  const reading = line.last ? after(line.last, own) : own;
  const place: Place = { reading, before: line.last };
  line.last = place;
  try {
    const result = await reading;
    place.before = undefined;
    return result;
  } finally {
    place.reading = undefined;
    while (line.last && !line.last.reading) line.last = line.last.before;
  }
}

async function after<Result>(last: Place, own: Promise<Result>): Promise<Result> {
  const result = await own;
  // One that was read has waited for all before it, and leads no further.
  for (let place: Place | undefined = last; place; place = place.before) await place.reading?.catch(() => {});
  return result;
}
