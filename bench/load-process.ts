import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { startProcess, type TestProcess } from '../test/support/process.js';
import type { Feeder } from './feeders.js';
import { LOAD } from './programs.js';
import type { Running } from './servers.js';
import { FED_PER_SECOND, type Figure, type Load } from './works.js';

export type Figures = Partial<Record<Figure, number>>;

const CONNECTS_PER_TURN = 500;

/** The program in load/, connected to one server. It sends only during a turn. */
export class LoadProcess {
  private readonly process: TestProcess;
  private fed = 0;
  private connected = 0;

  constructor(
    private readonly load: Load,
    { port, tlsPort, pid, subscribePath: subscribe, publishPath: publish }: Running,
    token: string,
    private readonly feeder: Feeder | undefined,
  ) {
    const fed = feeder && { fed: FED_PER_SECOND };
    const settings = {
      ...load,
      ...fed,
      name: 'load',
      connects_per_turn: CONNECTS_PER_TURN,
      port,
      tls_port: tlsPort,
      pid,
      subscribe,
      publish,
      token,
    };
    const env = Object.fromEntries(
      Object.entries(settings).map(([key, value]) => [key.toUpperCase(), `${value}`]),
    );
    this.process = startProcess(LOAD, [], { env, stdio: 'pipe' });
    // Its exit code says why it no longer reads.
    this.process.child.stdin?.on('error', () => {});
  }

  /** Resolves when it has started, or has ended a turn. Call it before that can happen. */
  async ready(): Promise<void> {
    const { child, exited, output } = this.process;
    await Promise.race([once(child.stderr as NodeJS.ReadableStream, 'data'), exited]);
    if (!output().endsWith('ready\n')) throw new Error(output());
  }

  get isConnected(): boolean {
    return this.connected >= (this.load.subscribers ?? 1);
  }

  async connectSome(): Promise<void> {
    this.process.child.stdin?.write('0 0\n');
    await this.ready();
    this.connected += CONNECTS_PER_TURN;
  }

  async takeTurn(seconds: number, isMeasured: boolean): Promise<void> {
    this.process.child.stdin?.write(`${seconds} ${Number(isMeasured)}\n`);
    await Promise.all([this.ready(), this.feeder && this.feed(this.feeder, seconds * FED_PER_SECOND)]);
  }

  async finish(): Promise<Figures> {
    const { child, exited, output } = this.process;
    child.stdin?.end();
    if ((await exited) !== 0) throw new Error(output());
    return JSON.parse(output().replaceAll('ready\n', ''));
  }

  stop(): Promise<unknown> {
    return this.process.stop();
  }

  /** Sends what the load expects, at a steady rate. load/load.h has the payload's form. */
  private async feed(feeder: Feeder, messages: number): Promise<void> {
    const start = performance.now();
    for (let sent = 0; sent < messages; await sleep(1)) {
      const due = Math.min(messages, ((performance.now() - start) * FED_PER_SECOND) / 1000);
      for (; sent < due; sent++) {
        const number = this.fed++;
        const micros = (process.hrtime.bigint() / 1000n) % 10_000_000_000n;
        const payload = `${`${micros}`.padStart(119, '0')}${`${number}`.padStart(8, '0')}~`;
        feeder.send(`loadx${number % (this.load.groups ?? 1)}x0`, payload);
      }
    }
  }
}
