import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';

/** The response whose turn it is on a connection. */
export function responseOn(
  socket: Socket & { _httpMessage?: ServerResponse | null },
): ServerResponse | undefined {
  return socket._httpMessage ?? undefined;
}

/**
 * Call this once the socket has closed. Node 20 keeps its queue of responses, and leads there from the socket and from
 * each of them. So one handler that still waits would keep the whole pipeline in memory.
 */
export function takePipelineApart(socket: Socket, responses: Iterable<ServerResponse>): void {
  for (const event of ['data', 'end', 'drain', 'close']) socket.removeAllListeners(event);
  for (const res of responses) Object.assign(res.removeAllListeners('finish'), { _onPendingData() {} });
}
