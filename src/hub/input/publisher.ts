import { BrokerError, type Message } from '../../../brokers/broker.js';
import { channelProblem } from '../../../brokers/topic.js';
import { quote, Refusal } from '../../base/refusal.js';
import type { ChannelRules } from '../channel-rules.js';
import { isList } from '../presence/names.js';
import { eventProblem } from './event-name.js';
import { keyProblem } from './idempotency-key.js';
import type { HubInput } from './input.js';
import { SendQueue } from './send-queue.js';

const MAY_REPEAT = 'sending again may repeat';
const USE_A_KEY = `${MAY_REPEAT}; to retry safely, give every try the same Idempotency-Key, from the first on`;
const RETRY_WITH_KEY = 'send it again with the same Idempotency-Key';

/** The one way in for messages from HTTP and from code: it checks them and hands them to the broker. */
export class Publisher {
  /** Calls that the broker has not answered yet. */
  inFlight = 0;
  private isStopped = false;
  private readonly queue: SendQueue;

  constructor(
    private readonly input: HubInput,
    readonly maxMessageBytes: number,
    private readonly rules: ChannelRules,
  ) {
    this.queue = new SendQueue((message) => this.hand(message), input.gate);
  }

  /** Whether messages that it has taken still wait to go to the broker. */
  get hasUnsent(): boolean {
    return !this.queue.isEmpty;
  }

  check({ channel, event, payload, idempotencyKey }: Message): void {
    checkChannel(channel);
    if (isList(this.rules, channel))
      throw new Refusal(
        400,
        `the channel ${quote(channel)} is a presence list, which only the server writes`,
      );
    const badEvent = event === undefined ? undefined : eventProblem(event);
    if (badEvent)
      throw new Refusal(400, `the event name ${quote(event as string)} ${badEvent}; choose another`);
    if (idempotencyKey !== undefined) checkKey(idempotencyKey);
    if (payload.length > this.maxMessageBytes) {
      throw new Refusal(
        413,
        `the message has ${payload.length} bytes, and --max-message-bytes is ${this.maxMessageBytes}`,
      );
    }
  }

  /** Checks all of them before it sends any. Resolves once the broker has them; rejects with a `Refusal`. */
  publish(messages: readonly Message[]): Promise<void> {
    // An async function would cost two more promises.
    try {
      for (const message of messages) this.check(message);
    } catch (error) {
      return Promise.reject(error);
    }
    return this.send(messages, messages[0]?.idempotencyKey === undefined ? USE_A_KEY : RETRY_WITH_KEY);
  }

  /** For messages that need no check, such as the server's own. `advice` is for when the outcome is unknown. */
  send(messages: readonly Message[], advice: string = MAY_REPEAT): Promise<void> {
    const refusal = this.refusalToSend(messages);
    if (refusal) return Promise.reject(refusal);
    this.inFlight++;
    // Most requests have one message, which needs no list of promises.
    const only = messages.length === 1 && this.queue.isOpen ? messages[0] : undefined;
    return (only ? this.hand(only) : this.queue.send(messages)).then(this.answered, (error) => {
      this.answered();
      throw refusalFor(only ? [error] : error.errors, messages.length, advice);
    });
  }

  stop(): void {
    this.isStopped = true;
  }

  private refusalToSend(messages: readonly Message[]): Refusal | undefined {
    if (this.isStopped) return new Refusal(503, 'nothing was sent: the server is shutting down', 'draining');
    if (this.queue.hasRoomFor(messages)) return undefined;
    return new Refusal(503, 'nothing was sent: too many messages wait already; try again shortly');
  }

  private readonly answered = (): void => {
    this.inFlight--;
  };

  /** An application's broker may throw where it should reject, or give no promise. */
  private hand(message: Message): Promise<void> {
    try {
      return Promise.resolve(this.input.publish(message));
    } catch (error) {
      return Promise.reject(error);
    }
  }
}

export function checkChannel(name: string): void {
  const problem = channelProblem(name);
  if (problem) throw new Refusal(400, `the channel name ${quote(name)} ${problem}`);
}

export function checkKey(key: string): void {
  const problem = keyProblem(key);
  if (problem) throw new Refusal(400, `the idempotency key ${quote(key)} ${problem}`);
}

function refusalFor(errors: Error[], total: number, advice: string): Refusal {
  const cause = errors[0]?.message;
  const allAre = (kind: BrokerError['kind']): boolean =>
    errors.length === total && errors.every((error) => error instanceof BrokerError && error.kind === kind);
  if (allAre('unavailable')) return new Refusal(503, `nothing was sent (${cause}); try again shortly`);
  if (allAre('refused')) return new Refusal(403, `the broker refused: ${cause}`);
  const what = total === 1 ? 'the message' : `${errors.length} of the ${total} messages`;
  return new Refusal(504, `${what} may or may not have reached the broker (${cause}); ${advice}`);
}
