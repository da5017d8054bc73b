import { onTestFinished, vi } from 'vitest';

const START = Date.UTC(2024, 0, 31, 12);

/** The HTTP date so many seconds after the stopped clock's start. */
export const T = (seconds = 0) => new Date(START + seconds * 1000).toUTCString();

/** Stops the date and leaves timers running. Gives the way to set it. */
export function stopClock() {
  let now = START;
  const spy = vi.spyOn(Date, 'now').mockImplementation(() => now);
  onTestFinished(() => spy.mockRestore());
  return (seconds: number) => {
    now = START + seconds * 1000;
  };
}
