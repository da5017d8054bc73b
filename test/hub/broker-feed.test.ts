import { setImmediate as turn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { World } from './model/world.js';

test('a link that breaks at any moment of its return leaves the broker counted as down', async () => {
  for (let moments = 0; moments < 12; moments++) {
    const world = new World('pubsub', {}, []);
    await world.restart();
    world.broker.cut();
    world.broker.restore();
    for (let moment = 0; moment < moments; moment++) await undefined;
    world.broker.cut();
    await turn();
    expect([moments, world.isUp]).toEqual([moments, false]);
  }
});
