import type { Gap, Publication, Reception, Run } from './record.js';

const MAX_EXAMPLES = 10;

const KINDS = ['lost', 'repeated', 'outOfOrder', 'stray', 'needlessGaps'] as const;
type Kind = (typeof KINDS)[number];

export interface Verdict {
  deliveries: number;
  gaps: number;
  /** Messages that a client lacks, with a `missedevents` in their place. */
  announced: number;
  violations: Record<Kind, number>;
  examples: string[];
}

/** A message took its place in the broker's order somewhere from `earliest` to `latest`. */
interface Known {
  payload: string;
  channel: string;
  earliest: number;
  latest: number;
  isOwed: boolean;
}

/**
 * With a log, each client must have exactly the log's messages of its channels, and the log must agree with
 * HTTP's answers. With none, those answers give the order: what was acknowledged precedes what was sent later.
 */
export function check({ publications, log, receptions }: Run): Verdict {
  const violations = Object.fromEntries(KINDS.map((kind) => [kind, 0])) as Verdict['violations'];
  const verdict: Verdict = { deliveries: 0, gaps: 0, announced: 0, violations, examples: [] };
  let truth = fromAnswers(publications, new Set(log ?? receptions.flatMap(({ got }) => got)));
  if (log) {
    compare({ name: 'the log', topics: ['*'], got: log }, truth, false, verdict);
    truth = fromLog(log, truth);
  }
  for (const reception of receptions) {
    compare(reception, truth, !log, verdict);
    const messages = reception.got.filter((item) => typeof item === 'string').length;
    verdict.deliveries += messages;
    verdict.gaps += reception.got.length - messages;
  }
  return verdict;
}

/** A message of unknown outcome is owed to all once anybody has it. */
function fromAnswers(publications: Publication[], seen: Set<unknown>): Map<string, Known> {
  const truth = new Map<string, Known>();
  for (const { payload, channel, outcome, sentAt, answeredAt } of publications) {
    if (outcome === 'refused') continue;
    const isSure = outcome === 'acknowledged';
    const latest = isSure ? answeredAt : Number.POSITIVE_INFINITY;
    truth.set(payload, { payload, channel, earliest: sentAt, latest, isOwed: isSure || seen.has(payload) });
  }
  return truth;
}

function fromLog(log: string[], published: Map<string, Known>): Map<string, Known> {
  const truth = new Map<string, Known>();
  for (const [index, payload] of log.entries()) {
    const known = published.get(payload);
    if (known && !truth.has(payload)) truth.set(payload, { ...known, earliest: index, latest: index });
  }
  return truth;
}

function compare(reception: Reception, truth: Map<string, Known>, allowsGaps: boolean, verdict: Verdict) {
  const { name, topics, got } = reception;
  const violate = (kind: Kind, what: string) => {
    if (verdict.violations[kind]++ < MAX_EXAMPLES) verdict.examples.push(`${kind}: ${name}: ${what}`);
  };

  const sinceGap = new Set<string>();
  let reached = Number.NEGATIVE_INFINITY;
  for (const [index, item] of got.entries()) {
    if (typeof item !== 'string') {
      if (allowsGaps) {
        sinceGap.clear();
        reached = Number.NEGATIVE_INFINITY;
      } else violate('needlessGaps', `after ${JSON.stringify(got[index - 1])}`);
      continue;
    }
    const known = truth.get(item);
    if (!known || !hears(topics, known.channel)) violate('stray', item);
    else if (sinceGap.has(item)) violate('repeated', item);
    else if (known.latest < reached) violate('outOfOrder', item);
    sinceGap.add(item);
    reached = Math.max(reached, known?.earliest ?? reached);
  }

  const received = new Set(got);
  const holes = new Map<string, Hole[]>();
  for (const known of truth.values()) {
    const { payload, channel, isOwed } = known;
    if (!isOwed || received.has(payload) || !hears(topics, channel)) continue;
    if (!holes.has(channel)) holes.set(channel, allowsGaps ? holesIn(got, channel, truth) : []);
    if (holes.get(channel)?.some((hole) => fits(known, hole))) verdict.announced++;
    else violate('lost', payload);
  }
}

/** A gap, and the times of the channel's messages on either side of it. */
interface Hole {
  gap: Gap;
  before: number;
  after: number;
}

function holesIn(got: Reception['got'], channel: string, truth: Map<string, Known>): Hole[] {
  const holes: Hole[] = [];
  let before = Number.NEGATIVE_INFINITY;
  for (const item of got) {
    if (typeof item !== 'string') {
      if (hears(item.topics, channel)) holes.push({ gap: item, before, after: Number.POSITIVE_INFINITY });
      continue;
    }
    const known = truth.get(item);
    if (known?.channel !== channel) continue;
    before = Math.max(before, known.earliest);
    const open = holes.at(-1);
    if (open) open.after = Math.min(open.after, known.latest);
  }
  return holes;
}

/** The gap must stand at the message's place, and come late enough that a reload would include the message. */
function fits({ earliest, latest }: Known, { gap, before, after }: Hole): boolean {
  return before <= latest && after >= earliest && gap.at >= earliest;
}

function hears(topics: string[], channel: string): boolean {
  return topics.some((topic) =>
    topic.endsWith('*') ? channel.startsWith(topic.slice(0, -1)) : topic === channel,
  );
}
