import type { IncomingMessage } from 'node:http';
import type { Context } from 'koa';
import { BrokerError } from '../../../brokers/broker.js';
import type { Options } from '../../../config/schema.js';
import { type Access, noChannel, userOf } from '../../auth/access.js';
import type { Grant } from '../../auth/authorizer.js';
import { TrustedProxies } from '../../auth/client-address.js';
import type { CatchUp } from '../../auth/grants/catch-up.js';
import { Refusal } from '../../base/refusal.js';
import { PendingCalls } from '../../base/waiting/pending-calls.js';
import { waitingBytes } from '../../base/waiting/waiting-bytes.js';
import { WaitingRequests } from '../../base/waiting/waiting-requests.js';
import { type HubInput, UnservableTopic } from '../../hub/input/input.js';
import type { Counters, EndReason } from '../../stats/counters.js';
import type { ConnectionLimits, SlotResult } from './connection-limits.js';
import { endAll } from './end-all.js';
import { ExpiryTimers } from './expiry-timers.js';
import type { PresenceSubscribers } from './presence-subscribers.js';
import { RecentDisconnects } from './recent-disconnects.js';
import { Subscription, type SubscriptionRegistry } from './subscription.js';

const MAX_WAITING_BYTES = 64 * 2 ** 20;

/** On what terms a subscriber is let in. */
interface Terms {
  /** None for an operator, whom strangers must not push out of a wait. */
  req?: IncomingMessage;
  slotAddress?: string | undefined;
  grant?: Grant | undefined;
  /** It is not present in the rooms that it hears. */
  isOnlooker?: boolean;
}

/** Lets subscribers in, on every route, and ends their subscriptions: at expiry, on `/disconnect`, at shutdown. */
export class Admission implements SubscriptionRegistry {
  /** Whether the node wants load balancers to send it nobody else. Until it drains, it admits those who still come. */
  isLeaving = false;
  private draining = false;
  private readonly subscriptions = new Set<Subscription>();
  /** Most users have one subscription, which is kept without a set around it. */
  private readonly byUser = new Map<string, Subscription | Set<Subscription>>();
  private readonly recentDisconnects = new RecentDisconnects();
  private readonly expiries = new ExpiryTimers<Subscription>((expired) => endAll(expired, 'expired'));
  private readonly waiting = new WaitingRequests(MAX_WAITING_BYTES, 'the broker');
  private readonly preparing = new PendingCalls('the broker');
  private readonly proxies: TrustedProxies;

  constructor(
    readonly input: HubInput,
    private readonly access: Access,
    /** None where there are no limits. */
    private readonly limits: ConnectionLimits | undefined,
    private readonly counters: Counters,
    options: Options,
    /** None where no rule has presence. */
    readonly presence?: PresenceSubscribers,
  ) {
    this.proxies = new TrustedProxies(options);
  }

  get size(): number {
    return this.subscriptions.size;
  }

  /**
   * Resolves once the broker has confirmed the topics, or is down. The caller must at once give the subscription an
   * owner, or release it. Rejects with a `Refusal`, whose status is 503 for a passing condition.
   */
  async admit(ctx: Context, asked: readonly string[]): Promise<Subscription> {
    this.requireOpen();
    // The slot comes first, so that one address cannot keep the authorizers busy beyond its limit.
    const slotAddress = this.limits && (await this.takeSlot(this.limits, ctx));
    let grant: Grant | undefined;
    const mark = this.recentDisconnects.watch();
    try {
      grant = await this.access.subscribe(ctx, asked);
      this.requireOpen();
      const user = grant && userOf(grant);
      // The answer may be older than the sign-out that caused the disconnect.
      if (user !== undefined && this.recentDisconnects.includes(user, mark)) throw accessChanged();
    } catch (error) {
      if (slotAddress !== undefined) this.limits?.free(slotAddress);
      throw error;
    } finally {
      this.recentDisconnects.stopWatching();
    }
    return this.subscribe(asked, { req: ctx.req, slotAddress, grant });
  }

  /** The same for a caller known to be an operator, who needs no grant, and no slot on a node that is full. */
  async admitOperator(asked: readonly string[]): Promise<Subscription> {
    this.requireOpen();
    if (asked.length === 0) throw noChannel();
    this.access.check(asked);
    return this.subscribe(asked, { isOnlooker: true });
  }

  /** The same for a client that may subscribe, but only looks: it takes a slot, and is in no room. */
  async admitOnlooker(ctx: Context, asked: readonly string[]): Promise<Subscription> {
    const slotAddress = this.limits && (await this.takeSlot(this.limits, ctx));
    try {
      await this.access.subscribe(ctx, asked);
      this.requireOpen();
    } catch (error) {
      if (slotAddress !== undefined) this.limits?.free(slotAddress);
      throw error;
    }
    return this.subscribe(asked, { req: ctx.req, slotAddress, isOnlooker: true });
  }

  /** Waits for an answer of the broker that does not keep the request. Rejects with a `Refusal` if too many wait. */
  waitForBroker<Result>(req: IncomingMessage | undefined, answer: Promise<Result>): Promise<Result> {
    return req ? this.waiting.wait(waitingBytes(req), answer) : answer;
  }

  /** Runs a dialect's work for a subscriber, which may wait and keeps the request. Rejects if too much is under way. */
  async prepare<Result>(req: IncomingMessage, work: () => Promise<Result>): Promise<Result> {
    return this.preparing.run(waitingBytes(req), work);
  }

  disconnect(user: string): void {
    this.recentDisconnects.add(user);
    const own = this.byUser.get(user) ?? [];
    // Taken out, so that this disconnect does not reach a stream that the user opens after it.
    this.byUser.delete(user);
    endAll(own instanceof Subscription ? [own] : own, 'disconnected');
  }

  /** Admits nobody else, and starts to end all subscriptions. */
  drain(): void {
    this.isLeaving = true;
    this.draining = true;
    endAll(this.subscriptions, 'shutdown');
  }

  released(subscription: Subscription, reason: EndReason | undefined): void {
    this.subscriptions.delete(subscription);
    this.presence?.remove(subscription);
    if (subscription.user !== undefined) this.removeFromUser(subscription.user, subscription);
    if (subscription.expiresAt !== undefined) this.expiries.delete(subscription, subscription.expiresAt);
    if (subscription.slotAddress !== undefined) this.limits?.free(subscription.slotAddress);
    if (reason) this.counters.disconnects[reason]++;
  }

  private async subscribe(
    asked: readonly string[],
    { req, slotAddress, grant, isOnlooker }: Terms,
  ): Promise<Subscription> {
    const topics = grant ? this.access.topicsUnder(grant.channels, asked, userOf(grant)) : asked;
    const subscription = new Subscription(this, this.presence?.withoutLists(topics) ?? topics, slotAddress);
    subscription.user = grant && userOf(grant);
    this.subscriptions.add(subscription);
    try {
      const confirmed = this.input.hold(subscription.topics);
      if (!isOnlooker) this.presence?.setRooms(subscription, subscription.topics);
      const listed = this.presence?.setLists(subscription, topics);
      if (grant) this.follow(subscription, grant, asked);
      if (confirmed) await this.waitForBroker(req, confirmed);
      if (listed) await this.waitForBroker(req, listed);
      this.requireOpen();
    } catch (error) {
      subscription.release();
      throw refusalFor(error);
    }
    if (!subscription.isActive) throw accessChanged();
    return subscription;
  }

  private requireOpen(): void {
    if (this.draining) throw new Refusal(503, 'the server is shutting down', 'draining');
  }

  private async takeSlot(limits: ConnectionLimits, ctx: Context): Promise<string> {
    const address = this.proxies.clientAddress(ctx.req);
    const taking = limits.take(address);
    const result = typeof taking === 'string' ? taking : await this.waitForSlot(ctx.req, address, taking);
    if (result === 'taken') return address;
    const flag = result === 'full' ? '--max-connections' : '--max-connections-per-ip';
    throw new Refusal(503, `too many connections: ${flag} is reached`, result);
  }

  /** A worker asks the primary, which may give the slot after the request has been refused. */
  private waitForSlot(
    req: IncomingMessage,
    address: string,
    taking: Promise<SlotResult>,
  ): Promise<SlotResult> {
    return this.waitForBroker(req, taking).catch((error) => {
      taking.then(
        (result) => result === 'taken' && this.limits?.free(address),
        () => {},
      );
      throw error;
    });
  }

  private follow(subscription: Subscription, grant: Grant, asked: readonly string[]): void {
    subscription.expiresAt = grant.expiresAt;
    if (subscription.user !== undefined) this.addToUser(subscription.user, subscription);
    if (subscription.expiresAt !== undefined) this.expiries.add(subscription, subscription.expiresAt);
    const unwatch = grant.watch?.((granted: readonly string[], catchUp?: CatchUp) => {
      if (!subscription.isActive) return;
      const topics = this.access.topicsUnder(granted, asked, subscription.user);
      this.presence?.setLists(subscription, topics);
      void subscription.change(this.presence?.withoutLists(topics) ?? topics, catchUp);
    });
    if (!unwatch) return;
    if (subscription.isActive) subscription.unwatch = () => unwatch();
    else unwatch();
  }

  private addToUser(user: string, subscription: Subscription): void {
    const own = this.byUser.get(user);
    if (own instanceof Set) own.add(subscription);
    else this.byUser.set(user, own ? new Set([own, subscription]) : subscription);
  }

  private removeFromUser(user: string, subscription: Subscription): void {
    const own = this.byUser.get(user);
    if (own === subscription || (own instanceof Set && own.delete(subscription) && own.size === 0))
      this.byUser.delete(user);
  }
}

function accessChanged(): Refusal {
  return new Refusal(503, 'access changed while subscribing; try again');
}

function refusalFor(error: unknown): unknown {
  if (error instanceof UnservableTopic) return new Refusal(400, error.message);
  if (!(error instanceof BrokerError)) return error;
  return new Refusal(
    error.kind === 'refused' ? 403 : 503,
    `the broker did not take the subscription: ${error.message}`,
  );
}
