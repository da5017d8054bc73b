import type { ServerName } from './servers.js';
import type { Figure } from './works.js';

/** A figure of Fanwire's, divided by the same figure of another run where one is given, and its bound. */
export interface Target {
  title: string;
  work: string;
  figure: Figure;
  over?: [work: string, server: ServerName];
  atLeast?: number;
  atMost?: number;
}

type Bound = Pick<Target, 'atLeast' | 'atMost'>;

function againstNchan(title: string, work: string, figure: Figure, bound: Bound): Target {
  return { title: `${title} ÷ Nchan`, work, figure, over: [work, 'Nchan'], ...bound };
}

function growth(what: string, small: string, large: string): Target {
  const title = `Ten times the ${what}: growth of CPU a delivery`;
  return { title, work: large, figure: 'cpuMicros', over: [small, 'Fanwire'], atMost: 1.5 };
}

export const TARGETS: Target[] = [
  againstNchan('Unicast: publishes a second', 'unicast', 'perSecond', { atLeast: 0.65 }),
  {
    title: 'Unicast: publishes a second ÷ bare node:http',
    work: 'unicast',
    figure: 'perSecond',
    over: ['unicast', 'bare node:http'],
    atLeast: 0.9,
  },
  againstNchan('Unicast as JSON: publishes a second', 'unicast-json', 'perSecond', { atLeast: 0.45 }),
  againstNchan('Unicast with a JWT: publishes a second', 'unicast-jwt', 'perSecond', { atLeast: 0.45 }),
  againstNchan('Broadcast: CPU a delivery', 'broadcast', 'cpuMicros', { atMost: 0.9 }),
  againstNchan('Memory a subscriber', 'broadcast', 'kibEach', { atMost: 0.35 }),
  againstNchan('CPU a connect', 'broadcast', 'connectMicros', { atMost: 2 }),
  againstNchan('Full load: deliveries a second', 'full-load', 'perSecond', { atLeast: 20 }),
  againstNchan('Full load: 99th percentile of delay', 'full-load', 'p99Ms', { atMost: 0.25 }),
  againstNchan('TLS: CPU a delivery', 'tls', 'cpuMicros', { atMost: 1.25 }),
  againstNchan('TLS: memory a subscriber', 'tls', 'kibEach', { atMost: 1.55 }),
  {
    title: 'Fed by RabbitMQ: CPU a message ÷ bare amqplib',
    work: 'amqp',
    figure: 'cpuMicros',
    over: ['amqp', 'bare amqplib'],
    atMost: 1.1,
  },
  growth('subscribers', 'subscribers-1000', 'broadcast'),
  growth('channels', 'channels-1000', 'channels-10000'),
  growth('channels a connection', 'width-5', 'width-50'),
  growth('history', 'history-1000', 'history-10000'),
  { title: '10,000 resuming: slowest /health, in ms', work: 'resume', figure: 'healthMs', atMost: 250 },
];
