import type { Context } from 'koa';
import type { Log } from '../../brokers/broker.js';
import { covers, isWildcard, topicProblem } from '../../brokers/topic.js';
import { quote, Refusal } from '../refusal.js';
import type { AccessRequest, Authorizer, Grant } from './authorizer.js';
import { tokenOf } from './credentials.js';
import { keysOf, type Operator } from './operator.js';

interface AccessOptions {
  publicChannels: readonly string[];
  wildcards: boolean;
  maxChannelsPerConnection: number;
}

/** An authorizer's outage fails every request, and is logged at most this often. */
const WARNING_INTERVAL_MS = 1000;

/** The one rule for who may hear, and who may publish to, which channel. Every route goes through it. */
export class Access {
  private warnedAt = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly authorizers: readonly Authorizer[],
    private readonly operator: Operator,
    private readonly options: AccessOptions,
    private readonly log: Log,
  ) {}

  /** Throws unless the topics are well formed and not too many. */
  check(topics: readonly string[]): void {
    const most = this.options.maxChannelsPerConnection;
    if (topics.length > most) {
      throw new Refusal(
        400,
        `${topics.length} channels are too many: --max-channels-per-connection is ${most}`,
      );
    }
    for (const topic of topics) {
      const problem = topicProblem(topic);
      if (problem) throw new Refusal(400, `the channel name ${quote(topic)} ${problem}`);
    }
    if (topics.length === 0 && this.authorizers.length === 0) throw noChannel();
  }

  /** Throws unless the client may hear all that it asked for. Gives the grant, if one was needed. */
  async subscribe(ctx: Context, asked: readonly string[]): Promise<Grant | undefined> {
    this.check(asked);
    const closed = asked.filter((topic) => !this.isOpen(topic));
    if (asked.length > 0 && closed.length === 0) return undefined;
    if (this.authorizers.length === 0) {
      throw new Refusal(403, `the wildcard ${quote(closed[0] as string)} is not allowed without --wildcards`);
    }
    const token = tokenOf(ctx);
    const grant = await this.ask({ action: 'subscribe', channels: asked, token, ctx });
    if (!grant && token) throw new Refusal(401, 'the token is not one that this server knows');
    if (!grant) {
      throw new Refusal(
        401,
        'no valid credentials: send a token as "Authorization: Bearer" or "access_token"',
      );
    }
    requireGranted(closed, grant.channels, 'subscribe to');
    if (asked.length === 0 && grant.channels.length === 0) throw noChannel();
    if (asked.length === 0) this.check([...new Set(grant.channels)]);
    return grant;
  }

  /** What a client hears under a grant: what it asked for and may have or, if it named nothing, all of it. */
  topicsUnder(granted: readonly string[], asked: readonly string[]): string[] {
    if (asked.length > 0) return asked.filter((topic) => this.isOpen(topic) || isAmong(topic, granted));
    const topics = new Set(granted.filter((topic) => topicProblem(topic) === undefined));
    // Leaving some out would be a silent gap. With none the stream ends, and the client learns why on its return.
    return topics.size > this.options.maxChannelsPerConnection ? [] : [...topics];
  }

  /** Throws unless the request is an operator's, or has a token that may publish to all these channels. */
  async publish(ctx: Context, channels: readonly string[], bodyKey?: string): Promise<void> {
    const refusal = this.operator.judge(ctx, bodyKey);
    if (!refusal) return;
    const token = keysOf(ctx, bodyKey)[0] ?? new URLSearchParams(ctx.querystring).get('access_token');
    if (!token) throw refusal;
    delete ctx.req.headers.cookie;
    const grant = await this.ask({ action: 'publish', channels, token, ctx });
    if (!grant) throw refusal;
    requireGranted(channels, grant.publish ?? [], 'publish to');
  }

  /** Whether anyone may hear the topic, with no credentials. */
  isOpen(topic: string): boolean {
    if (isWildcard(topic) && !this.options.wildcards) return false;
    return this.authorizers.length === 0 || isAmong(topic, this.options.publicChannels);
  }

  private async ask(request: AccessRequest): Promise<Grant | undefined> {
    try {
      for (const authorize of this.authorizers) {
        const grant = await authorize(request);
        if (grant) return checked(grant);
      }
      return undefined;
    } catch (error) {
      const refusal = Refusal.from(error);
      if (refusal) throw refusal;
      const cause = request.token ? String(error).replaceAll(request.token, '[token]') : String(error);
      if (performance.now() - this.warnedAt >= WARNING_INTERVAL_MS) {
        this.warnedAt = performance.now();
        this.log.warn({ cause }, 'an authorizer failed, so the client was not let in');
      }
      throw new Refusal(503, 'access cannot be checked now; try again shortly', 'authorizer_failed');
    }
  }
}

/** An authorizer may be untyped code, and a string where a list belongs must not grant its letters. */
function checked(grant: Grant): Grant {
  const isList = (list: unknown): boolean =>
    Array.isArray(list) && list.every((item) => typeof item === 'string');
  if (!isList(grant.channels) || !isList(grant.publish ?? [])) {
    throw new TypeError('a grant must have "channels", and may have "publish", each a list of strings');
  }
  if (grant.expiresAt !== undefined && !(grant.expiresAt > Date.now())) {
    throw new Refusal(401, 'the credentials have expired; get fresh ones');
  }
  return grant;
}

function isAmong(topic: string, granted: readonly string[]): boolean {
  return granted.some((grant) => covers(grant, topic) && topicProblem(grant) === undefined);
}

function requireGranted(topics: readonly string[], granted: readonly string[], action: string): void {
  const denied = topics.find((topic) => !isAmong(topic, granted));
  if (denied !== undefined) throw new Refusal(403, `these credentials may not ${action} ${quote(denied)}`);
}

export function noChannel(): Refusal {
  return new Refusal(400, 'no channel was named: add ?channels=<name> to the address');
}
