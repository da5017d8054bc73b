import type { Figures } from './load-process.js';
import { ON_EACH_NODE, type ServerName } from './servers.js';
import type { Figure } from './works.js';

export interface NodeBuild {
  path: string;
  version: string;
}

/** A server, with its Node's release where it is measured on several. */
export function labelOf(server: ServerName, { version }: NodeBuild): string {
  const isOnEach = (ON_EACH_NODE as readonly string[]).includes(server);
  return isOnEach ? `${server} on Node ${Number.parseInt(version, 10)}` : server;
}

/** Each figure's value in each run. */
export class Results {
  private readonly runs = new Map<string, Map<string, Figures[]>>();

  add(work: string, label: string, figures: Figures): void {
    const servers = this.runs.get(work) ?? new Map<string, Figures[]>();
    this.runs.set(work, servers.set(label, [...(servers.get(label) ?? []), figures]));
  }

  labelsOf(work: string): string[] {
    return [...(this.runs.get(work)?.keys() ?? [])];
  }

  of(work: string, label: string, figure: Figure): number[] {
    return (this.runs.get(work)?.get(label) ?? []).flatMap((figures) => figures[figure] ?? []);
  }
}

export function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return ((sorted[Math.floor(middle)] as number) + (sorted[Math.ceil(middle)] as number)) / 2;
}

export function rounded(value: number): string {
  return value.toLocaleString('en-US', { maximumSignificantDigits: 3 });
}
