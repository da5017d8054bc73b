import type { Context } from 'koa';
import type { Log } from '../../brokers/broker.js';
import { ThrottledLog } from '../../brokers/throttled-log.js';
import { isWildcard, topicProblem } from '../../brokers/topic.js';
import type { Options } from '../../config/schema.js';
import { quote, Refusal } from '../base/refusal.js';
import { PendingCalls } from '../base/waiting/pending-calls.js';
import type { ChannelRules } from '../hub/channel-rules.js';
import { isRoom, roomOfList } from '../hub/presence/names.js';
import type { AccessRequest, Authorizer, Grant } from './authorizer.js';
import { askingBytes, firstGrant, publishesByToken } from './chain.js';
import { accessTokenIn, tokenOf } from './credentials.js';
import { type Caller, keysOf, type OperatorAccess } from './operator-access.js';
import { TopicSet } from './topic-set.js';
import { UserChannels } from './user-channels.js';

/** An authorizer's outage fails every request, and is logged at most this often. */
const WARNING_INTERVAL_MS = 1000;
/** Room for a token that lists tens of thousands of channels. */
const MAX_TOKEN_CHARS = 2 ** 20;

/** The one rule for who may hear, and who may publish to, which channel. Every route goes through it. */
export class Access {
  private readonly log: ThrottledLog;
  private readonly publicChannels: TopicSet;
  private readonly userChannels: UserChannels;
  /** Apart, so that a crowd of subscribers does not keep out the publishers. */
  private readonly pending = {
    subscribe: new PendingCalls('an authorizer'),
    publish: new PendingCalls('an authorizer'),
  };

  constructor(
    private readonly authorizers: readonly Authorizer[],
    private readonly operator: OperatorAccess,
    private readonly options: Options,
    private readonly rules: ChannelRules,
    log: Log,
  ) {
    this.log = new ThrottledLog(log, WARNING_INTERVAL_MS);
    this.publicChannels = TopicSet.of(options.publicChannels);
    this.userChannels = new UserChannels(options.userChannels);
  }

  get hasAuthorizer(): boolean {
    return this.authorizers.length > 0;
  }

  /** Whether `publish` must be given a whole Koa context, because an application's authorizer may read it. */
  get publishNeedsContext(): boolean {
    return !this.authorizers.every((authorizer) => publishesByToken.has(authorizer));
  }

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
    if (topics.length === 0 && !this.hasAuthorizer) throw noChannel();
  }

  /** Throws unless the client may hear all that it asked for. Gives the grant, if one was needed. */
  async subscribe(ctx: Context, asked: readonly string[]): Promise<Grant | undefined> {
    this.check(asked);
    const needed = this.withRoomsOfLists(asked);
    const closed = needed.filter((topic) => !this.isOpen(topic));
    if (asked.length > 0 && closed.length === 0) {
      const isPresent = this.hasAuthorizer && asked.some((topic) => isRoom(this.rules, topic));
      return isPresent ? this.identify(ctx, needed) : undefined;
    }
    if (!this.hasAuthorizer) {
      throw new Refusal(403, `the wildcard ${quote(closed[0] as string)} is not allowed without --wildcards`);
    }
    const token = tokenOf(ctx, this.options.jwtCookie);
    const grant = await this.ask({ action: 'subscribe', channels: needed, token, ctx });
    if (!grant && token) throw new Refusal(401, 'the token is not one that this server knows');
    if (!grant) {
      throw new Refusal(
        401,
        'no valid credentials: send a token as "Authorization: Bearer" or "access_token"',
      );
    }
    const user = userOf(grant);
    const granted = this.withUserChannels(grant.channels, user);
    const causeOf = (topic?: string): string | undefined => this.userChannels.whyWithheld(user ?? '', topic);
    requireGranted(closed, granted, 'subscribe to', causeOf);
    if (asked.length === 0 && granted.length === 0) throw noChannel(causeOf());
    if (asked.length === 0) this.check([...new Set(granted)]);
    return grant;
  }

  /** What a client hears under a grant: what it asked for and may have or, if it named nothing, all of it. */
  topicsUnder(channels: readonly string[], asked: readonly string[], user?: string): string[] {
    const granted = this.withUserChannels(channels, user);
    const topics = this.grantedTopics(granted, asked);
    if (!this.rules.hasPresence) return topics;
    const allowed = TopicSet.of(granted);
    return topics.filter((topic) => {
      const room = roomOfList(this.rules, topic);
      return room === undefined || this.isOpen(room) || allowed.covers(room);
    });
  }

  private grantedTopics(granted: readonly string[], asked: readonly string[]): string[] {
    if (asked.length > 0) {
      const allowed = TopicSet.of(granted);
      return asked.filter((topic) => this.isOpen(topic) || allowed.covers(topic));
    }
    const topics = new Set(granted.filter((topic) => topicProblem(topic) === undefined));
    // Leaving some out would be a silent gap. An empty list ends the stream, and the reconnect is refused with the reason.
    return topics.size > this.options.maxChannelsPerConnection ? [] : [...topics];
  }

  /**
   * Throws or rejects unless the request is an operator's, or has a token that may publish to all these channels.
   * Gives a promise only when it has to wait. See `publishNeedsContext` before passing less than a Koa context.
   */
  publish(caller: Caller, channels: readonly string[], bodyKey?: string): Promise<void> | void {
    if (this.operator.allows(caller, bodyKey)) return;
    const token = keysOf(caller, bodyKey)[0] ?? accessTokenIn(caller.querystring);
    // Any other key is not counted while the authorizers are asked, so it must not be kept.
    const keptKey = bodyKey === token ? token : undefined;
    const decide = (grant: Grant | undefined): void => {
      if (!grant) throw this.operator.refusalOf(caller, keptKey);
      requireGranted(channels, grant.publish ?? [], 'publish to');
    };
    if (!token) return decide(undefined);
    delete caller.req.headers.cookie;
    const answer = this.ask({ action: 'publish', channels, token, ctx: caller as Context });
    return answer instanceof Promise ? answer.then(decide) : decide(answer);
  }

  /** Whether anyone may hear the topic, with no credentials. */
  isOpen(topic: string): boolean {
    if (isWildcard(topic) && !this.options.wildcards) return false;
    return !this.hasAuthorizer || this.publicChannels.covers(topic);
  }

  /** Hearing a room's list takes the right to hear the room too. */
  private withRoomsOfLists(asked: readonly string[]): readonly string[] {
    if (!this.rules.hasPresence) return asked;
    return [...new Set([...asked, ...asked.flatMap((topic) => roomOfList(this.rules, topic) ?? [])])];
  }

  /** Asks who a client is that needs no grant. One whom the authorizers do not know, or turn down, is a guest. */
  private async identify(ctx: Context, channels: readonly string[]): Promise<Grant | undefined> {
    try {
      return await this.ask({
        action: 'subscribe',
        channels,
        token: tokenOf(ctx, this.options.jwtCookie),
        ctx,
      });
    } catch (error) {
      if (error instanceof Refusal && (error.status === 401 || error.status === 403)) return undefined;
      throw error;
    }
  }

  private withUserChannels(channels: readonly string[], user: string | undefined): readonly string[] {
    const own = user === undefined ? [] : this.userChannels.of(user);
    return own.length > 0 ? [...channels, ...own] : channels;
  }

  private ask(request: AccessRequest): ReturnType<Authorizer> {
    if ((request.token?.length ?? 0) > MAX_TOKEN_CHARS) {
      throw new Refusal(401, `the token is longer than ${MAX_TOKEN_CHARS} characters`);
    }
    try {
      // The built-in authorizers make a publish wait only for a key set, which has a total of its own.
      const answer =
        request.action === 'publish' && !this.publishNeedsContext
          ? firstGrant(this.authorizers, request)
          : this.pending[request.action].run(askingBytes(request), () =>
              firstGrant(this.authorizers, request),
            );
      if (!(answer instanceof Promise)) return checked(answer);
      return answer.then(checked).catch((error) => Promise.reject(this.refusalFor(error, request)));
    } catch (error) {
      throw this.refusalFor(error, request);
    }
  }

  private refusalFor(error: unknown, { token }: AccessRequest): Refusal {
    const refusal = Refusal.from(error);
    if (refusal) return refusal;
    const cause = token ? String(error).replaceAll(token, '[token]') : String(error);
    this.log.warn({ cause }, 'an authorizer failed, so the client was not let in');
    return new Refusal(503, 'access cannot be checked now; try again shortly', 'authorizer_failed');
  }
}

/** An authorizer may be untyped code, whose user is a number, or null for a guest. */
export function userOf({ user }: Grant): string | undefined {
  return user === undefined || user === null ? undefined : String(user);
}

/** An authorizer may be untyped code, and a string in place of a list must not grant a channel for each letter. */
function checked(grant: Grant | undefined): Grant | undefined {
  if (!grant) return undefined;
  if (!isList(grant.channels) || !isList(grant.publish ?? [])) {
    throw new TypeError('a grant must have "channels", and may have "publish", each a list of strings');
  }
  if (grant.expiresAt !== undefined && !(grant.expiresAt > Date.now())) {
    throw new Refusal(401, 'the credentials have expired; get fresh ones');
  }
  return grant;
}

function isList(list: unknown): boolean {
  return Array.isArray(list) && list.every((item) => typeof item === 'string');
}

function requireGranted(
  topics: readonly string[],
  granted: readonly string[],
  action: string,
  causeOf?: (topic: string) => string | undefined,
): void {
  const allowed = TopicSet.of(granted);
  const denied = topics.find((topic) => !allowed.covers(topic));
  if (denied === undefined) return;
  const cause = causeOf?.(denied);
  throw new Refusal(403, `these credentials may not ${action} ${quote(denied)}${cause ? `: ${cause}` : ''}`);
}

/** `cause` says why a grant has no channels either. */
export function noChannel(cause?: string): Refusal {
  const detail = cause ? `, and ${cause}` : ': add ?channels=<name> to the address';
  return new Refusal(400, `no channel was named${detail}`);
}
