import type { Log } from '../broker.js';
import { RedisLink, type RedisLinkOptions } from './link.js';

/** A second link to the Redis whose PUBLISH this node hears, to read what publishers keep there. Else nothing. */
export function sideLink(options: RedisLinkOptions & { broker: string }, log: Log): RedisLink | undefined {
  return options.broker === 'redis' ? new RedisLink(options, log) : undefined;
}
