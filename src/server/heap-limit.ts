import { getHeapStatistics } from 'node:v8';
import type { Log } from '../../brokers/broker.js';
import type { Options } from '../../config/schema.js';

/** Of the heap that history leaves. The rest is for connections, requests and garbage. */
const SLOW_READERS_SHARE = 1 / 4;
const HISTORY_SHARE = 1 / 2;
const CURE = 'give Node a larger heap, with NODE_OPTIONS=--max-old-space-size=<MiB>';

/**
 * History and what slow readers owe both live on V8's heap, and Node ends a process that outgrows it. Strangers can
 * fill the second total, so it is lowered to fit. The first is the operator's choice, and gets only a warning.
 */
export function withinHeap(options: Options, log: Log): Options {
  const { historyBytes } = options;
  const heapBytes = getHeapStatistics().heap_size_limit;
  const mostHistoryBytes = heapBytes * HISTORY_SHARE;
  if (historyBytes > mostHistoryBytes) {
    log.warn(
      { historyBytes, heapBytes, cure: `lower it, or ${CURE}` },
      '--history-bytes is more than half of the heap, so the process may run out of memory',
    );
  }
  const room = Math.floor((heapBytes - Math.min(historyBytes, mostHistoryBytes)) * SLOW_READERS_SHARE);
  if (options.maxTotalBufferBytes <= room) return options;
  log.warn({ loweredTo: room, heapBytes, cure: CURE }, '--max-total-buffer-bytes is lowered to fit the heap');
  return { ...options, maxTotalBufferBytes: room };
}
