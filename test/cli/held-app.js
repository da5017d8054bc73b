import { existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import sayPid from './pid-app.js';

/** Keeps a worker from finishing its start while the file that `HOLD_WORKERS` names exists. */
export default async (app) => {
  sayPid(app);
  const isHeld = () => process.send && existsSync(process.env.HOLD_WORKERS);
  if (isHeld()) console.log('held');
  while (isHeld()) await sleep(10);
};
