import type { ChannelHistory } from './channel-history.js';

interface Queue {
  oldest: ChannelHistory | undefined;
  newest: ChannelHistory | undefined;
  length: number;
}

/**
 * Channels in queues by the logarithm of their size, so that one of the largest is found at once however
 * many there are. Class 0 holds the empty ones.
 */
export class SizeClasses {
  private readonly queues: Queue[] = Array.from({ length: 33 }, () => ({
    oldest: undefined,
    newest: undefined,
    length: 0,
  }));

  get empty(): Readonly<Queue> {
    return this.queues[0] as Queue;
  }

  /** Of the largest channels, the one that has been so for longest. */
  largest(): ChannelHistory | undefined {
    return this.queues.findLast((queue) => queue.oldest)?.oldest;
  }

  file(channel: ChannelHistory): void {
    const sizeClass = 32 - Math.clz32(Math.min(channel.bytes, 2 ** 31));
    if (sizeClass === channel.sizeClass) return;
    this.remove(channel);
    const queue = this.queues[sizeClass] as Queue;
    channel.sizeClass = sizeClass;
    channel.older = queue.newest;
    if (queue.newest) queue.newest.newer = channel;
    else queue.oldest = channel;
    queue.newest = channel;
    queue.length++;
  }

  remove(channel: ChannelHistory): void {
    if (channel.sizeClass < 0) return;
    const queue = this.queues[channel.sizeClass] as Queue;
    if (channel.older) channel.older.newer = channel.newer;
    else queue.oldest = channel.newer;
    if (channel.newer) channel.newer.older = channel.older;
    else queue.newest = channel.older;
    channel.older = channel.newer = undefined;
    channel.sizeClass = -1;
    queue.length--;
  }
}
