import { createSocket } from 'node:dgram';
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

/** With its headers, this fits the 1280 bytes that every IPv6 link and any usual tunnel carries whole. */
const MAX_DATAGRAM_BYTES = 1200;
/** Between datagrams, so that a long export does not overrun the collector's receive buffer. */
const DATAGRAM_GAP_MS = 1;
/** After the last one: time for the "port unreachable" that is UDP's only sign of a collector that is down. */
const REFUSAL_WAIT_MS = 25;

export interface Collector {
  host: string;
  port: number;
  protocol: 'tcp' | 'udp';
}

/**
 * Sends one export on a socket of its own. So the host is looked up afresh, a dead connection cannot linger,
 * and nothing stays queued after `signal`.
 */
export function send(collector: Collector, lines: readonly string[], signal: AbortSignal): Promise<void> {
  return (collector.protocol === 'tcp' ? overTcp : overUdp)(collector, lines, signal);
}

async function overTcp({ host, port }: Collector, lines: readonly string[], signal: AbortSignal) {
  const socket = connect({ host, port });
  try {
    // The collector closes its side once it has read everything.
    await once(socket.end(lines.join('')).resume(), 'close', { signal });
  } finally {
    socket.destroy();
  }
}

async function overUdp({ host, port }: Collector, lines: readonly string[], signal: AbortSignal) {
  const addresses = await lookup(host, { all: true });
  // UDP cannot try each in turn, and collectors listen on IPv4 unless told otherwise.
  const chosen = addresses.find(({ family }) => family === 4) ?? addresses[0];
  const socket = createSocket(chosen?.family === 6 ? 'udp6' : 'udp4');
  let failure: Error | undefined;
  const note = (error: Error | null): void => {
    failure ??= error ?? undefined;
  };
  try {
    socket.on('error', note).connect(port, chosen?.address);
    await once(socket, 'connect', { signal });
    for (const datagram of datagrams(lines)) {
      socket.send(datagram, note);
      await sleep(DATAGRAM_GAP_MS, undefined, { signal });
      if (failure) throw failure;
    }
    await sleep(REFUSAL_WAIT_MS, undefined, { signal });
    if (failure) throw failure;
  } finally {
    socket.close();
  }
}

function* datagrams(lines: readonly string[]): Generator<string> {
  let datagram = '';
  let bytes = 0;
  for (const line of lines) {
    const size = Buffer.byteLength(line);
    if (bytes > 0 && bytes + size > MAX_DATAGRAM_BYTES) {
      yield datagram;
      datagram = '';
      bytes = 0;
    }
    datagram += line;
    bytes += size;
  }
  yield datagram;
}
