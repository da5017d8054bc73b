import { type Broker, BrokerError, type Log, type Message, type Place } from '../../../brokers/broker.js';
import { CONTROL_CHANNEL, channelProblem } from '../../../brokers/topic.js';
import { ChannelRules, type RuleOptions } from '../channel-rules.js';
import type { Clock } from '../clock.js';
import { isList } from '../presence/names.js';
import { BrokerSubscriptions } from './broker-subscriptions.js';
import { EntryChecks, type EntryLimits } from './entry-checks.js';
import { keyProblem } from './idempotency-key.js';
import { type Change, type HubInput, UnservableTopic } from './input.js';
import { InputGate } from './input-gate.js';
import { LogReads } from './log-reads.js';
import { RepeatFilter } from './repeat-filter.js';

export interface InputOptions extends RuleOptions {
  linger: number;
  retain: readonly string[];
  maxMessageBytes: number;
  idempotencyWindow: number;
}

/** A flood of bad messages is counted in full, but each kind of warning is logged at most this often. */
const WARNING_INTERVAL_MS = 1000;

/** Turns what a broker reports into the hub's changes, and checks it on the way in. */
export class BrokerInput implements HubInput {
  readonly kind: Broker['kind'];
  readonly gate = new InputGate();
  readonly readLog: HubInput['readLog'];
  downCause: string | undefined;
  private readonly subscriptions: BrokerSubscriptions | undefined;
  private readonly limits: EntryLimits;
  private readonly repeats: RepeatFilter;
  private readonly rules: ChannelRules;
  private readonly warnedAt = new Map<string, number>();
  /** The needed topics whose refusal has been logged during this outage. */
  private readonly refusedTopics = new Set<string>();
  /** The topics of `latest` rules, until the first link shows which of them the broker can serve. */
  private readonly toRetain: string[];
  private apply: (change: Change) => void = () => {};
  private state: 'starting' | 'up' | 'down' = 'starting';
  private started: () => void = () => {};

  constructor(
    private readonly broker: Broker,
    private readonly options: InputOptions,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {
    this.kind = broker.kind;
    this.rules = new ChannelRules(options);
    this.toRetain = this.rules.list.filter((rule) => rule.latest).map((rule) => rule.match);
    this.limits = { maxMessageBytes: options.maxMessageBytes, nameProblem: (name) => this.nameProblem(name) };
    this.repeats = new RepeatFilter(options.idempotencyWindow);
    if (broker.kind === 'log' && broker.readLog) {
      const warn = (fields: object, message: string): void => this.warn(fields, message);
      const reads = new LogReads(broker, this.limits, clock, { warn });
      this.readLog = (from) => reads.read(from);
    }
    if (broker.kind !== 'pubsub') return;
    this.subscriptions = new BrokerSubscriptions(
      broker,
      { needed: [...new Set([CONTROL_CHANNEL, ...options.retain])], lingerMs: options.linger * 1000 },
      clock,
      { warn: (fields, message) => this.warn(fields, message) },
      (change) => this.apply(change),
    );
  }

  async start(apply: (change: Change) => void): Promise<void> {
    this.apply = apply;
    const restored = new Promise<void>((resolve) => {
      this.started = resolve;
    });
    const checks = new EntryChecks(this.limits, this.clock, {
      apply,
      warn: (fields, message) => this.warn(fields, message),
      isWanted: (channel) => this.isWanted(channel),
      isRepeat: (message, place, now) => this.isRepeat(message, place, now),
    });
    await this.broker.start({
      up: () => void this.linked(),
      down: (cause) => this.lost(cause),
      message: (message, place) => checks.message(message, place),
      skip: (place, problem, channel) => checks.skip(place, problem, channel),
      backedUp: this.gate.backedUp,
      gap: (cause) => {
        this.warn({ cause }, 'messages may have been lost at the broker');
        if (this.kind === 'log') this.repeats.forget();
        this.apply({ type: 'gap', time: this.clock.now() });
      },
    });
    // Only now does the adapter know what it is connected to.
    this.checkServable(this.options.retain);
    await restored;
  }

  hold(topics: readonly string[]): Promise<void> | undefined {
    const { subscriptions } = this;
    if (!subscriptions) return undefined;
    try {
      this.checkServable(topics);
    } catch (error) {
      subscriptions.holdUnasked(topics);
      return Promise.reject(error);
    }
    return subscriptions.hold(topics);
  }

  release(topics: readonly string[]): void {
    for (const topic of topics) this.subscriptions?.release(topic);
  }

  publish(message: Message): Promise<void> {
    if (this.state === 'up') return this.broker.publish(message);
    return Promise.reject(new BrokerError('unavailable', 'the broker is not connected'));
  }

  async catchUp(): Promise<void> {
    await this.broker.catchUp?.();
  }

  sweep(): void {
    this.subscriptions?.sweep();
  }

  async close(): Promise<void> {
    this.state = 'down';
    this.subscriptions?.lose();
    this.started();
    await this.broker.close();
  }

  private checkServable(topics: readonly string[]): void {
    for (const topic of topics) {
      const objection = this.broker.objectionTo?.(topic);
      if (objection) throw new UnservableTopic(objection);
    }
  }

  /** Unlike those of `--retain`, the node can do without these subscriptions. */
  private retainLatest(subscriptions: BrokerSubscriptions): void {
    for (const topic of this.toRetain.splice(0)) {
      const cause = this.broker.objectionTo?.(topic);
      if (!cause) subscriptions.hold([topic]);
      else
        this.log.warn(
          { topic, cause },
          'a "latest" rule cannot be retained at this broker, so its channels have a value only while they have subscribers; give each channel a rule by name, or use a log broker',
        );
    }
  }

  private async linked(): Promise<void> {
    if (this.subscriptions) {
      this.retainLatest(this.subscriptions);
      const linkStands = await this.subscriptions.restore((topic, cause) => this.lacks(topic, cause));
      if (!linkStands()) return;
      // Announced only now: a page that reloads its state on hearing of the gap must miss nothing after.
      this.apply({ type: 'gap', time: this.clock.now() });
    }
    if (this.kind !== 'local') this.log.info({}, 'the broker is up');
    this.state = 'up';
    this.downCause = undefined;
    this.refusedTopics.clear();
    this.apply({ type: 'state', up: true });
    this.started();
  }

  private lost(cause: Error): void {
    this.subscriptions?.lose();
    this.reportDown(cause.message);
  }

  private lacks(topic: string, error: unknown): void {
    const use = topic === CONTROL_CHANNEL ? 'on which nodes talk to each other' : 'which --retain names';
    const answer = error instanceof Error ? error.message : String(error);
    const cause = `cannot subscribe to "${topic}", ${use}: ${answer}`;
    // An outage is logged once, but this one needs somebody to act.
    if (error instanceof BrokerError && error.kind === 'refused' && !this.refusedTopics.has(topic)) {
      this.refusedTopics.add(topic);
      this.log.error({ cause }, 'not ready until the broker allows this subscription');
    }
    this.reportDown(cause);
  }

  private reportDown(cause: string): void {
    this.downCause = cause;
    if (this.state === 'down') return;
    this.log.warn({ cause }, 'the broker is down; trying again until it answers');
    this.state = 'down';
    this.apply({ type: 'state', up: false });
  }

  private isRepeat(message: Message, place: Place | undefined, now: number): boolean {
    const { channel, idempotencyKey } = message;
    if (idempotencyKey === undefined) return false;
    const problem = keyProblem(idempotencyKey);
    if (problem) this.warn({ channel, problem }, 'ignored an idempotency key');
    return this.repeats.isRepeat(message, place, now);
  }

  private nameProblem(channel: string): string | undefined {
    return isList(this.rules, channel) ? 'is that of a presence list' : channelProblem(channel);
  }

  /** What comes while subscriptions are being restored belongs to the gap that follows. */
  private isWanted(channel: string): boolean {
    return !this.subscriptions || (this.state === 'up' && this.subscriptions.includes(channel));
  }

  private warn(fields: object, message: string): void {
    const now = this.clock.now();
    if (now - (this.warnedAt.get(message) ?? Number.NEGATIVE_INFINITY) < WARNING_INTERVAL_MS) return;
    this.warnedAt.set(message, now);
    this.log.warn(fields, message);
  }
}
