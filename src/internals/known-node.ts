/** The releases that the tests have run on. */
const KNOWN_MAJORS = { first: 20, last: 24 };

/** Internals may change in any release, so on others each caller keeps to public calls. */
export function isKnownNode(): boolean {
  const major = Number.parseInt(process.versions.node, 10);
  return major >= KNOWN_MAJORS.first && major <= KNOWN_MAJORS.last;
}
