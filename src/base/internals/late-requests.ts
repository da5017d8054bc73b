import type { Server } from 'node:http';
import type { Socket } from 'node:net';

interface Connections {
  expired(...timeouts: number[]): { socket: Socket | null }[];
}

/**
 * Gives `onLate` the sockets whose request has not arrived in time, in place of a `clientError`. Node would make an
 * error with a stack for each, all in one turn of the event loop. Says whether it could; the server must be listening.
 */
export function interceptLateRequests(server: Server, onLate: (socket: Socket) => void): boolean {
  const key = Object.getOwnPropertySymbols(server).find(
    ({ description }) => description === 'http.server.connections',
  );
  const connections: Connections | undefined = key && Reflect.get(server, key);
  if (typeof connections?.expired !== 'function') return false;
  const { expired } = connections;
  connections.expired = (...timeouts) => {
    for (const { socket } of expired.apply(connections, timeouts)) if (socket) onLate(socket);
    return [];
  };
  return true;
}
