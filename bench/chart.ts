import { median, type Results, rounded } from './results.js';
import { type Figure, UNITS } from './works.js';

const PANELS: [work: string, figure: Figure, better: string][] = [
  ['full-load', 'perSecond', 'more'],
  ['unicast', 'perSecond', 'more'],
  ['broadcast', 'cpuMicros', 'less'],
  ['broadcast', 'kibEach', 'less'],
];
/** The tables have these further floors. */
const LEFT_OUT = /with history|bare Koa/;
const [PANEL_WIDTH, PANEL_HEIGHT, BAR_LEFT, BAR_WIDTH, ROW_HEIGHT] = [470, 235, 180, 200, 23];

/** Bars of the medians, as SVG. */
export function chart(results: Results): string {
  const panels = PANELS.map(([work, figure, better], index) => {
    const servers = results.labelsOf(work).filter((label) => !LEFT_OUT.test(label));
    const values = servers.map((server) => median(results.of(work, server, figure)));
    const bars = values.map((value, row) => {
      const [top, width] = [14 + row * ROW_HEIGHT, Math.round((BAR_WIDTH * value) / Math.max(...values))];
      return [
        `<text y="${top + 13}">${servers[row]}</text>`,
        `<rect x="${BAR_LEFT}" y="${top}" width="${width}" height="17" fill="${servers[row]?.startsWith('Fanwire') ? '#2563eb' : '#a3adbd'}"/>`,
        `<text x="${BAR_LEFT + width + 6}" y="${top + 13}">${rounded(value)}</text>`,
      ].join('');
    });
    const place = `${16 + (index % 2) * PANEL_WIDTH} ${28 + Math.floor(index / 2) * PANEL_HEIGHT}`;
    const title = `<text font-weight="bold">${work}: ${UNITS[figure]} (${better} is better)</text>`;
    return `<g transform="translate(${place})">\n${[title, ...bars].join('\n')}\n</g>`;
  });
  const size = `width="${2 * PANEL_WIDTH}" height="${2 * PANEL_HEIGHT - 10}"`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="sans-serif" font-size="13" fill="#1b2330">`,
    '<title>Fanwire and its peers</title>',
    `<rect ${size} fill="#fff"/>`,
    ...panels,
    '</svg>\n',
  ].join('\n');
}
