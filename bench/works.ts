import type { BrokerName } from './feeders.js';
import type { ServerName } from './servers.js';

/** The settings that load/main.c lists. */
export type Load = Partial<
  Record<
    | ('subscribers' | 'groups' | 'width' | 'common' | 'tls' | 'http2' | 'gzip' | 'resume')
    | ('publishers' | 'paced' | 'json'),
    number
  >
>;

/** What the load prints. */
export const UNITS = {
  perSecond: 'deliveries a second',
  cpuMicros: 'CPU µs a delivery',
  medianMs: 'ms delay, median',
  p99Ms: 'ms delay, 99th percentile',
  connectMicros: 'CPU µs a connect',
  kibEach: 'KiB a subscriber',
  totalMib: 'MiB in all',
  resumeMs: 'ms until all are served',
  healthMs: 'ms for the slowest /health',
  listMs: 'ms until another node lists the last user',
  idleBytes: 'broker bytes a second, idle',
  changeBytes: 'broker bytes for one more user',
};
export type Figure = keyof typeof UNITS;

export const FED_PER_SECOND = 5000;

export interface Work {
  load: Load;
  figures: Figure[];
  /** For how many seconds each server is warmed up, and then measured. */
  warm?: number;
  seconds?: number;
  /** Seconds of each turn, where a short one would hide a growing backlog. */
  turn?: number;
  /** Those measured beside Fanwire. */
  peers?: ServerName[];
  flags?: string[];
  broker?: BrokerName;
  /** Whether publishers send a token in place of the secret. */
  hasJwt?: boolean;
  /** Whether the subscribers are users in one presence channel. presence.ts then takes the place of the load. */
  hasPresence?: boolean;
  /** Whether the subscribers return from behind memory. log-replay.ts then takes the place of the load. */
  hasLogReplay?: boolean;
  /** Whether it is measured on the first Node alone. */
  isMinor?: boolean;
}

const paced = (subscribers: number): Load => ({ subscribers, paced: 1 });
const unicast = (channels: number): Load => ({ subscribers: channels, groups: channels, publishers: 32 });
/** On one core, V8 takes this long to compile the path of a message. */
const BY_MESSAGE = { warm: 5, seconds: 3 };
const BY_WRITE = { warm: 0.5, seconds: 2.5 };

const fedBy = (broker: BrokerName): Work => ({
  ...BY_MESSAGE,
  broker,
  load: unicast(2000),
  figures: ['cpuMicros', 'medianMs', 'p99Ms'],
});
const cost = (load: Load, ...flags: string[]): Work => ({
  load,
  warm: 2,
  seconds: 1,
  flags,
  figures: ['cpuMicros'],
  isMinor: true,
});
const delay = (load: Load): Work => ({
  load,
  warm: 1,
  seconds: 1,
  figures: ['medianMs', 'p99Ms'],
  peers: ['Nchan'],
  isMinor: true,
});

export const WORKS: Record<string, Work> = {
  unicast: {
    ...BY_MESSAGE,
    load: unicast(2000),
    figures: ['perSecond', 'p99Ms'],
    peers: ['Nchan', 'bare node:http', 'bare node:http with history', 'Bun'],
  },
  'unicast-json': {
    ...BY_MESSAGE,
    load: { ...unicast(2000), json: 1 },
    figures: ['perSecond'],
    peers: ['Nchan'],
  },
  'unicast-jwt': {
    ...BY_MESSAGE,
    load: unicast(2000),
    hasJwt: true,
    figures: ['perSecond'],
    peers: ['Nchan'],
  },
  broadcast: {
    ...BY_WRITE,
    load: paced(10_000),
    figures: ['cpuMicros', 'p99Ms', 'connectMicros', 'kibEach', 'totalMib'],
    peers: ['Nchan', 'bare C', 'bare node:http', 'bare Koa', 'Bun', 'better-sse', 'sse-channel'],
  },
  'full-load': {
    load: { subscribers: 1000, publishers: 32 },
    warm: 1.5,
    seconds: 3,
    turn: 1.5,
    figures: ['perSecond', 'medianMs', 'p99Ms'],
    peers: ['Nchan', 'Bun'],
  },
  tls: {
    ...BY_WRITE,
    load: { ...paced(4000), tls: 1 },
    figures: ['cpuMicros', 'kibEach', 'connectMicros'],
    peers: ['Nchan', 'bare node:tls', 'Bun'],
  },
  http2: {
    ...BY_WRITE,
    load: { ...paced(2000), tls: 1, http2: 1 },
    figures: ['cpuMicros', 'kibEach'],
    peers: ['Nchan'],
  },
  amqp: { ...fedBy('amqp'), peers: ['bare amqplib', 'bare amqplib with history'] },
  'amqp-stream': { ...fedBy('amqp-stream'), isMinor: true },
  redis: { ...fedBy('redis'), isMinor: true },
  'redis-stream': { ...fedBy('redis-stream'), isMinor: true },
  lone: delay(paced(1)),
  'cyclone-shared': delay({ ...paced(3600), groups: 4, common: 2 }),
  'cyclone-quarter': delay({ ...paced(3600), groups: 4, common: 1 }),
  gzip: { load: { subscribers: 10_000, gzip: 1 }, flags: ['--gzip'], figures: ['kibEach'], isMinor: true },
  'subscribers-1000': cost(paced(1000)),
  'channels-1000': cost(unicast(1000)),
  'channels-10000': cost(unicast(10_000)),
  'width-5': cost({ ...unicast(200), width: 5 }),
  'width-50': cost({ ...unicast(200), width: 50 }),
  'history-1000': cost(unicast(4)),
  'history-10000': cost(unicast(4), '--history-size=10000'),
  'log-replay': {
    load: { subscribers: 5000 },
    hasLogReplay: true,
    figures: ['resumeMs', 'medianMs', 'p99Ms', 'totalMib'],
    isMinor: true,
  },
  presence: {
    load: { subscribers: 10_000 },
    hasPresence: true,
    figures: ['connectMicros', 'kibEach', 'listMs', 'idleBytes', 'changeBytes'],
    isMinor: true,
  },
  resume: { load: { subscribers: 10_000, resume: 10 }, figures: ['resumeMs', 'healthMs'], isMinor: true },
};
