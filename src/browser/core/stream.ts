import type { Frame } from '../frames.js';
import type { FeedError } from './error.js';
import { type Endpoint, openLink } from './link.js';

/** A cursor, and the topics that it speaks for. Any other topic is new, and starts at the present. */
export interface Place {
  cursor?: string | undefined;
  topics: string[];
}

/** Frames, and the place of the stream before them. */
export interface Update {
  from: Place;
  /** What the stream was asked for, and speaks for once it has caught up. */
  topics: string[];
  frames: Frame[];
}

export interface StreamOwner {
  update(update: Update): void;
  failed(error: FeedError): void;
}

export const isCaughtUp = (frame: Frame): boolean => frame.event === 'lastEventId';
export const isGap = (frame: Frame): boolean => frame.event === 'missedevents';

export const among = (topics: string[], others: string[]): string[] =>
  topics.filter((topic) => others.includes(topic));

export function covers(topic: string, channel: string): boolean {
  return topic.endsWith('*') ? channel.startsWith(topic.slice(0, -1)) : topic === channel;
}

export function placeAfter({ from, topics, frames }: Update): Place {
  return {
    cursor: frames.reduce((cursor, frame) => frame.id ?? cursor, from.cursor),
    topics: frames.some(isCaughtUp) ? topics : from.topics,
  };
}

/** Follows topics from a place, across reconnects. Gives the function that stops it. */
export function openStream(
  endpoint: Endpoint,
  asked: string[],
  start: Place,
  owner: StreamOwner,
): () => void {
  let topics = asked;
  let place: Place = { cursor: start.cursor, topics: among(start.topics, topics) };
  const fresh = (): string[] => topics.filter((topic) => !place.topics.includes(topic));

  function address(): string {
    const url = new URL(endpoint.url.href);
    const query = url.searchParams;
    for (const topic of topics) query.append('channels', topic);
    if (place.cursor) {
      query.set('lastEventId', place.cursor);
      for (const topic of fresh()) query.append('fresh', topic);
    }
    return url.href;
  }

  function frames(frames: Frame[]): void {
    const update = { from: place, topics, frames };
    place = placeAfter(update);
    owner.update(update);
  }

  function failed(error: FeedError): void {
    if (!error.willRetry) {
      // A refusal of new topics must not cost the others their stream.
      const isPartial = place.topics.length > 0 && fresh().length > 0;
      error.channels = isPartial ? fresh() : topics;
      topics = place.topics;
      if (isPartial) stop = open();
    }
    owner.failed(error);
  }

  const open = (): (() => void) => openLink(endpoint, { address, frames, failed });
  let stop = open();
  return () => stop();
}
