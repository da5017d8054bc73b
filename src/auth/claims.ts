// What applications say of a user, in a token or an answer. Ids often come as numbers.

/** A user's name, or nothing. `fail` is given what is wrong with any other value. */
export function userIn(claims: object, name: string, fail: (problem: string) => Error): string | undefined {
  const value: unknown = Reflect.get(claims, name) ?? undefined;
  if (value === undefined) return undefined;
  if (isName(value)) return String(value);
  throw fail(`"${name}" must be a string`);
}

/** A list of channels and prefixes. One name counts as a list of one, and none as an empty list. */
export function topicsIn(claims: object, name: string, fail: (problem: string) => Error): string[] {
  const values: unknown[] = [Reflect.get(claims, name) ?? []].flat();
  if (values.every(isName)) return values.map(String);
  throw fail(`"${name}" must be a list of strings`);
}

/** JSON rounds a larger integer, which could make it someone else's id. */
function isName(value: unknown): boolean {
  return typeof value === 'string' || Number.isSafeInteger(value);
}
