import type { BrokerName } from './feeders.js';
import type { ServerName } from './servers.js';

/** The settings of load.c. */
export type Load = Partial<
  Record<
    'subscribers' | 'groups' | 'width' | 'common' | 'messages' | 'publishers' | 'paced' | 'resume' | 'gzip',
    number
  >
>;

/** What load.c prints. */
export type Figure =
  'perSecond' | 'cpuMicros' | 'broadcastMs' | 'kibEach' | 'totalMib' | 'resumeMs' | 'healthMs';

export const UNITS: Record<Figure, string> = {
  perSecond: 'deliveries a second',
  cpuMicros: 'CPU µs a delivery',
  broadcastMs: 'ms to the last subscriber',
  kibEach: 'KiB a subscriber',
  totalMib: 'MiB in all',
  resumeMs: 'ms until all are served',
  healthMs: 'ms for the slowest /health',
};

export interface Work {
  load: Load;
  figures: Figure[];
  servers?: ServerName[];
  flags?: string[];
  broker?: BrokerName;
  /** Messages that the broker's publisher sends ahead of their confirmations. */
  window?: number;
  /** Messages of the warm-up pass, where a whole one would take long. */
  warmUp?: number;
  /** Measures the first pass over a fresh server, in place of the second. */
  isCold?: boolean;
}

const ALL: ServerName[] = ['Fanwire', 'Nchan', 'better-sse', 'sse-channel'];
const paced = (subscribers: number, messages: number): Load => ({ subscribers, messages, paced: 1 });
const unicast = (channels: number): Load => ({
  subscribers: channels,
  groups: channels,
  messages: 50_000,
  publishers: 32,
});
const fedBy = (broker: BrokerName, window = 32): Work => ({
  broker,
  window,
  load: { ...unicast(2000), messages: 30_000, publishers: 0 },
  figures: ['cpuMicros', 'perSecond'],
});
const cost = (load: Load, ...flags: string[]): Work => ({ load, flags, figures: ['cpuMicros'] });
const cyclone = (common: number): Work => ({
  load: { ...paced(3600, 40), groups: 4, common },
  figures: ['broadcastMs'],
  servers: ['Fanwire', 'Nchan'],
});

export const WORKS: Record<string, Work> = {
  burst: {
    warmUp: 200,
    load: { subscribers: 1000, messages: 1000, publishers: 8 },
    figures: ['perSecond'],
    servers: ALL,
  },
  paced: { load: paced(2000, 100), figures: ['cpuMicros', 'broadcastMs'], servers: [...ALL, 'floor'] },
  unicast: { load: unicast(2000), figures: ['perSecond', 'cpuMicros'], servers: ALL },
  memory: { load: { subscribers: 10_000 }, figures: ['kibEach', 'totalMib'], servers: ALL, isCold: true },
  'memory-gzip': {
    load: { subscribers: 10_000, gzip: 1 },
    flags: ['--gzip'],
    figures: ['kibEach'],
    isCold: true,
  },
  lone: { load: paced(1, 5000), figures: ['broadcastMs'], servers: ['Fanwire', 'Nchan'] },
  redis: fedBy('redis'),
  amqp: fedBy('amqp'),
  'amqp-1000': fedBy('amqp', 1000),
  'redis-stream': fedBy('redis-stream', 1000),
  'amqp-stream': fedBy('amqp-stream', 1000),
  'cyclone-shared': cyclone(2),
  'cyclone-quarter': cyclone(1),
  'subscribers-1000': cost(paced(1000, 200)),
  'subscribers-10000': cost(paced(10_000, 20)),
  'channels-1000': cost(unicast(1000)),
  'channels-10000': cost(unicast(10_000)),
  'width-5': cost({ ...unicast(200), width: 5 }),
  'width-50': cost({ ...unicast(200), width: 50 }),
  'history-1000': cost({ ...unicast(4), subscribers: 4 }),
  'history-10000': cost({ ...unicast(4), subscribers: 4 }, '--history-size=10000'),
  resume: {
    load: { subscribers: 10_000, messages: 10, resume: 1 },
    figures: ['resumeMs', 'healthMs'],
    isCold: true,
  },
};

/** One measured figure: its work, its server and its name. */
export type Key = [work: string, server: ServerName, figure: Figure];

/** Fanwire's figure, divided by another where one is given, and the bound that it should keep. */
export interface Target {
  title: string;
  figure: Key;
  over?: Key;
  atLeast?: number;
  atMost?: number;
}

function against(peer: ServerName, work: string, figure: Figure): Pick<Target, 'figure' | 'over'> {
  return { figure: [work, 'Fanwire', figure], over: [work, peer, figure] };
}

function growth(what: string, small: string, large: string): Target {
  const title = `ten times the ${what}: CPU a delivery`;
  return {
    title,
    figure: [large, 'Fanwire', 'cpuMicros'],
    over: [small, 'Fanwire', 'cpuMicros'],
    atMost: 1.5,
  };
}

export const TARGETS: Target[] = [
  {
    title: 'burst: deliveries a second, against Nchan',
    ...against('Nchan', 'burst', 'perSecond'),
    atLeast: 10,
  },
  { title: 'paced: CPU a delivery, against Nchan', ...against('Nchan', 'paced', 'cpuMicros'), atMost: 1 },
  { title: 'paced: time to the last, against Nchan', ...against('Nchan', 'paced', 'broadcastMs'), atMost: 1 },
  {
    title: 'paced: CPU a delivery, against the floor',
    ...against('floor', 'paced', 'cpuMicros'),
    atMost: 1.15,
  },
  {
    title: 'unicast: publishes a second, against Nchan',
    ...against('Nchan', 'unicast', 'perSecond'),
    atLeast: 0.8,
  },
  ...['redis', 'amqp', 'amqp-1000'].map(
    (broker): Target => ({
      title: `fed by ${broker}: CPU a message, against Nchan over HTTP`,
      figure: [broker, 'Fanwire', 'cpuMicros'],
      over: ['unicast', 'Nchan', 'cpuMicros'],
      atMost: 1,
    }),
  ),
  { title: 'memory a subscriber, against Nchan', ...against('Nchan', 'memory', 'kibEach'), atMost: 0.35 },
  growth('subscribers', 'subscribers-1000', 'subscribers-10000'),
  growth('channels', 'channels-1000', 'channels-10000'),
  growth('channels a connection', 'width-5', 'width-50'),
  growth('history', 'history-1000', 'history-10000'),
  {
    title: '10,000 resuming: slowest /health, in ms',
    figure: ['resume', 'Fanwire', 'healthMs'],
    atMost: 250,
  },
];
