import { byId, element, setText } from './dom.js';
import type { Overview, Problem } from './overview.js';
import { count } from './units.js';

/** A count that has risen this lately is marked as still happening. */
const RECENT_MS = 60_000;

/** What happened, and what to do about it. */
const PROBLEMS: Record<Problem, [what: string, cure: string]> = {
  oversized: ['Dropped as too large', 'Messages from the broker exceeded --max-message-bytes.'],
  malformed: [
    'Skipped as malformed',
    "A message had no valid channel or payload. The server's log says why.",
  ],
  gaps: [
    'Gaps announced',
    'Subscribers got missedevents: an outage, a drop, or a cursor beyond the history.',
  ],
  slow: ['Slow readers cut', 'They owed more than --max-buffer-bytes, and resume from history.'],
  expired: ['Tokens expired', 'Streams ended with their tokens. Clients need fresh ones.'],
  bad_request: ['Bad requests', 'A wrong path, channel name or field. The answer names it.'],
  unauthorized: ['Unauthorized', 'The secret or the token was missing or wrong.'],
  forbidden: ['Forbidden', 'A channel not granted, a wildcard without --wildcards, or an untrusted peer.'],
  too_large: ['Refused as too large', 'Publishes exceeded --max-message-bytes.'],
  unavailable: ['Broker unavailable', 'Requests came while the broker could not take them.'],
  full: ['Node full', 'Subscribers were turned away at --max-connections.'],
  address_limit: [
    'Address limit',
    '--max-connections-per-ip was reached. Behind a proxy, set --trust-proxy.',
  ],
  draining: ['Shutting down', 'Subscribers were told to come back later.'],
  authorizer_failed: ['Authorizer failed', "Access could not be checked. The server's log says why."],
};

const rows = Object.entries(PROBLEMS).map(([problem, [what, cure]]) => {
  const number = element('span', 'number');
  const item = element('li', '', number, element('strong', '', what), element('p', '', cure));
  byId('problem-list').append(item);
  return { problem: problem as Problem, item, number, total: Number.NaN, roseAt: 0 };
});

export function showProblems(problems: Overview['problems']): void {
  for (const row of rows) {
    const total = problems[row.problem];
    if (total > row.total) row.roseAt = Date.now();
    row.total = total;
    row.item.hidden = total === 0;
    row.item.classList.toggle('recent', Date.now() - row.roseAt < RECENT_MS);
    setText(row.number, count(total));
  }
  const hasAny = rows.some(({ total }) => total > 0);
  byId('problem-list').hidden = !hasAny;
  byId('no-problems').hidden = hasAny;
}
