import assert from 'node:assert/strict';
import type { Place } from '../broker.js';
import { type Cases, numbers } from './case.js';

const identity = ({ major, minor, proof }: Place) => ({ major, minor, proof });

export const logCases: Cases = {
  async 'reports an entry before up, also on a new log'({ started }) {
    const node = await started();
    const first = node.reports.find(({ type }) => type !== 'down');
    assert.ok(first?.type === 'skip' && first.place, 'the first report is not a marker with a place');
    assert.equal(first.problem, undefined);
    assert.deepEqual(node.all('gap'), []);
  },

  async 'gives every message a place, and places ascend'({ started }) {
    const node = await started();
    await Promise.all(numbers(300).map((text) => node.publish('a', text)));
    await node.receives('a', '299');
    assert.ok(node.all('message').every(({ place }) => place));
    let last: Place | undefined;
    for (const place of node.places()) {
      assert.ok(Number.isSafeInteger(place.major) && place.major >= 0);
      for (const word of [place.minor, place.proof, place.era ?? 0]) assert.equal(word, word >>> 0);
      if (last) assert.ok((place.major - last.major || place.minor - last.minor) > 0, 'places do not ascend');
      last = place;
    }
    assert.ok(new Set(node.places().map(({ proof }) => proof)).size > 290, 'proofs ignore the content');
  },

  async 'has a new node read the whole log before up, at the same places'({ started }) {
    const first = await started();
    await Promise.all(numbers(1500).map((text) => first.publish('a', text)));
    const second = await started();
    const beforeUp = second.reports.slice(
      0,
      second.reports.findIndex(({ type }) => type === 'up'),
    );
    assert.equal(beforeUp.filter(({ type }) => type === 'message').length, 1500);

    await second.publish('a', 'end');
    for (const node of [first, second]) {
      await node.receives('a', 'end');
      assert.deepEqual(node.texts('a'), [...numbers(1500), 'end']);
      assert.deepEqual(node.all('gap'), []);
    }
    const [ours, theirs] = [first.all('message'), second.all('message')];
    for (const [index, { place }] of ours.entries()) {
      const other = theirs[index]?.place;
      assert.ok(place && other);
      assert.deepEqual(identity(place), identity(other));
      if (place.era && other.era) assert.equal(place.era, other.era);
    }
  },

  async 'has reported all that the log held when catchUp resolves'({ started }) {
    const [node, other] = [await started(), await started()];
    assert.ok(node.broker.catchUp, 'a log needs catchUp');
    for (let round = 1; round <= 10; round++) {
      await Promise.all(numbers(50).map((text) => other.publish('a', text)));
      await Promise.all([node.broker.catchUp(), node.broker.catchUp()]);
      assert.equal(node.texts('a').length, round * 50);
    }
    // With nothing new it must resolve too.
    await node.broker.catchUp();
  },
};
