import { isRefusal, type Log } from '../../broker.js';
import { prefixOf } from '../../topic.js';

/** A node with this many patterns makes its next one a step wider. */
const WIDEN_AT = [1000, 1250, 1500] as const;
const MAX_REFUSED_WIDE_PATTERNS = 1000;
const SEPARATORS = '.:/';

interface Pattern {
  wildcard: string;
  topics: number;
  made: Promise<void>;
}

type Change = (command: 'subscribe' | 'unsubscribe', wildcard: string) => Promise<void>;

/**
 * Redis compares every PUBLISH with every pattern, so a wildcard for each user would slow it for all its clients.
 * Once a node has many, further wildcards share wider patterns, and the hub drops what nobody asked for.
 */
export class SharedPatterns {
  private readonly patterns = new Map<string, Pattern>();
  private readonly byTopic = new Map<string, Pattern>();
  private readonly refused = new Set<string>();
  private hasWarned = false;

  constructor(
    private readonly change: Change,
    private readonly log: Pick<Log, 'warn'>,
  ) {}

  async add(topic: string): Promise<void> {
    const pattern = this.byTopic.get(topic) ?? this.hold(topic);
    try {
      await pattern.made;
      if (pattern.wildcard === '*' && topic !== '*') this.warnOfEverything();
    } catch (error) {
      const isWanted = this.byTopic.get(topic) === pattern;
      if (isWanted) this.byTopic.delete(topic);
      if (this.patterns.get(pattern.wildcard) === pattern) this.patterns.delete(pattern.wildcard);
      if (pattern.wildcard === topic || !isRefusal(error)) throw error;
      if (this.refused.size < MAX_REFUSED_WIDE_PATTERNS) this.refused.add(pattern.wildcard);
      if (isWanted || this.byTopic.has(topic)) await this.add(topic);
    }
  }

  async remove(topic: string): Promise<void> {
    const pattern = this.byTopic.get(topic);
    if (!pattern) return;
    this.byTopic.delete(topic);
    if (--pattern.topics > 0) return;
    this.patterns.delete(pattern.wildcard);
    await this.change('unsubscribe', pattern.wildcard);
  }

  private hold(topic: string): Pattern {
    const wildcard = this.choose(topic);
    let pattern = this.patterns.get(wildcard);
    if (!pattern) {
      pattern = { wildcard, topics: 0, made: this.change('subscribe', wildcard) };
      this.patterns.set(wildcard, pattern);
    }
    pattern.topics++;
    this.byTopic.set(topic, pattern);
    return pattern;
  }

  private warnOfEverything(): void {
    if (this.hasWarned) return;
    this.hasWarned = true;
    this.log.warn(
      { patterns: this.patterns.size },
      'so many wildcards differ in their first word that this node now takes every channel from Redis; on a shared Redis, set --redis-prefix',
    );
  }

  private choose(topic: string): string {
    const steps = WIDEN_AT.filter((count) => this.patterns.size >= count).length;
    if (steps === 0) return topic;
    const choices = [topic, ...widerThan(topic)];
    const existing = choices.find((wildcard) => this.patterns.has(wildcard));
    if (existing !== undefined) return existing;
    if (this.refused.size >= MAX_REFUSED_WIDE_PATTERNS) return topic;
    return choices.slice(0, steps + 1).findLast((wildcard) => !this.refused.has(wildcard)) ?? topic;
  }
}

/** For `a.b.c.*`: `a.b.*`, `a.*` and `*`. A wildcard of one word has only the last, and stands in for the others. */
function widerThan(topic: string): string[] {
  const prefix = prefixOf(topic);
  const stems: string[] = [];
  for (let end = 1; end < prefix.length; end++) {
    if (SEPARATORS.includes(prefix.charAt(end - 1))) stems.push(prefix.slice(0, end));
  }
  return [`${stems.at(-1) ?? prefix}*`, `${stems[0] ?? prefix}*`, '*'];
}
