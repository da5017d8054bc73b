/** Work that may be long. It yields wherever other work could have a turn, and `ParsePacer.run` decides. */
export type Steps<Result> = Generator<void, Result, void>;

/** How much text one step converts. */
export const STEP_BYTES = 64 * 1024;

export function atOnce<Result>(steps: Steps<Result>): Result {
  for (let step = steps.next(); ; step = steps.next()) if (step.done) return step.value;
}
