import { createHash } from 'node:crypto';

export type Random = ReturnType<typeof seeded>;

/** Each name has a sequence of its own, so that timing cannot change who draws which number. */
export function seeded(seed: number, name: string) {
  let draws = 0;
  const fraction = () =>
    createHash('sha256').update(`${seed} ${name} ${draws++}`).digest().readUInt32BE() / 2 ** 32;
  return {
    /** A whole number, both ends included. */
    between: (low: number, high: number) => low + Math.floor(fraction() * (high - low + 1)),
    shuffled: <Item>(items: readonly Item[]) =>
      items
        .map((item) => ({ item, rank: fraction() }))
        .sort((a, b) => a.rank - b.rank)
        .map(({ item }) => item),
  };
}
