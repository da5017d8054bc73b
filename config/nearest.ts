import { closest } from 'fastest-levenshtein';

/** The valid name that a mistyped one most likely meant. A name that holds the typed words beats a look-alike. */
export function nearest(typed: string, names: readonly string[]): string {
  const wanted = typed.toLowerCase().slice(0, 100);
  const holders = names.filter((name) => `-${name}-`.includes(`-${wanted}-`));
  return closest(wanted, holders.length > 0 ? holders : names);
}
