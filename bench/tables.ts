import { median, type Results, rounded } from './results.js';
import type { ServerName } from './servers.js';
import { TARGETS, UNITS, WORKS } from './works.js';

const COLUMNS: ServerName[] = ['Fanwire', 'Nchan', 'better-sse', 'sse-channel', 'floor'];

export function figuresTable(results: Results): string {
  const rows = Object.entries(WORKS).flatMap(([work, { figures }]) =>
    figures.map((figure) => [
      work,
      UNITS[figure],
      ...COLUMNS.map((server) => spread(results.of([work, server, figure]))),
    ]),
  );
  return table(
    ['Work', 'Figure', ...COLUMNS],
    rows.filter((row) => row[2] !== ''),
  );
}

/** A ratio is taken within each run, because the machine drifts between them. */
export function targetsTable(results: Results): string {
  const rows = TARGETS.flatMap(({ title, figure, over, atLeast = 0, atMost = Infinity }) => {
    const values = results
      .of(figure)
      .map((value, run) => value / (over ? (results.of(over)[run] ?? Number.NaN) : 1));
    if (values.length === 0 || values.some(Number.isNaN)) return [];
    const isMet = median(values) >= atLeast && median(values) <= atMost;
    return [
      [title, atLeast > 0 ? `≥ ${atLeast}` : `≤ ${atMost}`, spread(values), isMet ? 'met' : '**missed**'],
    ];
  });
  return table(['Measure', 'Target', 'Result', ''], rows);
}

function spread(values: number[]): string {
  if (values.length === 0) return '';
  return `${rounded(median(values))} (${rounded(Math.min(...values))}–${rounded(Math.max(...values))})`;
}

function table(head: string[], rows: string[][]): string {
  return [head, head.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}
