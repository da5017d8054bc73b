import { type ChildProcess, type SpawnOptions, spawn } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { findBinary } from './packages.js';

const KEPT_OUTPUT_CHARS = 2 ** 20;
const STOP_MS = 20_000;

export interface TestProcess {
  child: ChildProcess;
  pid: number;
  /** The end of what it wrote to stdout and stderr. */
  output(): string;
  /** Resolves with the exit code, or the signal that ended it. */
  exited: Promise<number | string>;
  /** Waits for a condition, or for output. Fails, and ends the process, if it exits or time runs out first. */
  until(ready: RegExp | (() => boolean | Promise<boolean>), timeoutMs?: number): Promise<void>;
  /** Sends the signal, and SIGKILL if that does not end it. */
  stop(signal?: NodeJS.Signals): Promise<number | string>;
}

/** Starts a child that does not outlive this process. */
export function startProcess(command: string, args: string[] = [], options: SpawnOptions = {}): TestProcess {
  // On Linux the kernel ends the child even when the test runner is killed. setpriv keeps the pid.
  const setpriv = findBinary('setpriv');
  const settings: SpawnOptions = { stdio: ['ignore', 'pipe', 'pipe'], ...options };
  const child = setpriv
    ? spawn(setpriv, ['--pdeathsig', 'TERM', command, ...args], settings)
    : spawn(command, args, settings);
  const terminate = () => child.kill();
  process.setMaxListeners(process.getMaxListeners() + 1).on('exit', terminate);

  let output = '';
  const record = (text: string) => {
    output = (output + text).slice(-KEPT_OUTPUT_CHARS);
  };
  child.stdout?.setEncoding('utf8').on('data', record);
  child.stderr?.setEncoding('utf8').on('data', record);

  let running = true;
  const exited = new Promise<number | string>((resolve) => {
    child.on('error', (error) => resolve(error.message));
    child.on('close', (code, signal) => resolve(code ?? String(signal)));
    // A grandchild may hold the pipes open.
    child.on('exit', (code, signal) => setTimeout(resolve, 1000, code ?? String(signal)).unref());
  }).finally(() => {
    running = false;
    process.off('exit', terminate).setMaxListeners(process.getMaxListeners() - 1);
  });

  async function stop(signal: NodeJS.Signals = 'SIGTERM') {
    child.kill(signal);
    const timer = setTimeout(() => child.kill('SIGKILL'), STOP_MS);
    return exited.finally(() => clearTimeout(timer));
  }

  const until: TestProcess['until'] = async (ready, timeoutMs = 120_000) => {
    const deadline = Date.now() + timeoutMs;
    while (!(ready instanceof RegExp ? ready.test(output) : await ready())) {
      if (!running || Date.now() > deadline) {
        const what = running ? 'was not ready in time' : 'ended';
        throw new Error(`${command} ${what} (${await stop()}):\n${output.slice(-4000)}`);
      }
      await sleep(20);
    }
  };

  return { child, pid: child.pid as number, output: () => output, exited, until, stop };
}
