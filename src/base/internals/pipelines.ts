import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';

/** `_httpMessage` is the response whose turn it is. */
type Served = Socket & { _httpMessage?: ServerResponse | null };

/**
 * Call this once the socket has closed. Node 20 keeps its queue of responses, and leads there from the socket and from
 * each of them. So one handler that still waits would keep the whole pipeline in memory.
 */
export function takePipelineApart(socket: Served, waiting: Iterable<ServerResponse>): void {
  const first = socket._httpMessage;
  if (!first) return;
  for (const event of ['data', 'end', 'drain', 'close']) socket.removeAllListeners(event);
  for (const res of [first, ...waiting])
    Object.assign(res.removeAllListeners('finish'), { _onPendingData() {} });
}
