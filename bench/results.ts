import type { Figures } from './measure.js';
import type { ServerName } from './servers.js';
import type { Key } from './works.js';

/** Each figure's value in each run. */
export class Results {
  private readonly runs = new Map<string, number[]>();

  add(work: string, server: ServerName, figures: Figures): void {
    for (const [figure, value] of Object.entries(figures)) {
      const key = [work, server, figure].join();
      this.runs.set(key, [...(this.runs.get(key) ?? []), value]);
    }
  }

  of(key: Key): number[] {
    return this.runs.get(key.join()) ?? [];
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
