import { BrokerError, type Log } from '../../broker.js';
import { backoffMs } from '../../reconnector.js';
import { ConfirmedPublisher, isNack } from '../confirmed-publisher.js';
import type { AmqpEndpoint } from '../endpoint.js';
import { ConnectionLostError, codeOf } from '../errors.js';
import { MARKER_TYPE } from '../headers.js';
import { AmqpSession } from '../session.js';
import type { NodeQueue } from './node-queue.js';

const INTERVAL_MS = 1000;
/** A member can stay cut off for good, after a heal that left it with the other side's tables. */
const HEARTBEATS_PER_REMINDER = 3;

/** Another member of the cluster, as its probes have found it. */
interface ClusterMember {
  endpoint: AmqpEndpoint;
  /** The session through which it is probed. */
  memberSession?: AmqpSession;
  retry?: NodeJS.Timeout;
  failures: number;
  hasWorked: boolean;
  announcedAt: number;
  /**
   * - `cut off`: it takes messages and does not pass them on.
   * - `unreachable`: it may be doing the same.
   * - `idle`: nothing suggests that it takes any.
   */
  state: 'idle' | 'working' | 'cut off' | 'unreachable';
}

/**
 * Tests the way to the node's queue from each member of the cluster, through the node's own exchange. A member
 * that has lost touch with the queue still confirms to its publishers, and tells no consumer.
 */
export class ClusterProbes {
  private readonly others: ClusterMember[];

  constructor(
    private readonly session: AmqpSession,
    private readonly queue: NodeQueue,
    otherMembers: AmqpEndpoint[],
    private readonly log: Log,
    private readonly announceGap: (cause: string) => void,
  ) {
    this.others = otherMembers.map((endpoint) => ({
      endpoint,
      failures: 0,
      hasWorked: false,
      announcedAt: performance.now(),
      state: 'idle',
    }));
  }

  /** Probes until the session ends. `publisher` is on the session's own member. */
  start(publisher: ConfirmedPublisher): void {
    this.session.every(INTERVAL_MS, () => this.probe(publisher));
    for (const member of this.others) this.connect(member);
    this.session.onEnd((cause) => {
      for (const { memberSession, retry } of this.others) {
        clearTimeout(retry);
        memberSession?.end(cause);
      }
    });
  }

  /** Throws if the probe is lost. Returns false if none could be sent. */
  private async probe(publisher: ConfirmedPublisher): Promise<boolean> {
    const send = (messageId: string) =>
      publisher.send(this.queue.name, '', Buffer.alloc(0), { type: MARKER_TYPE, messageId });
    try {
      if (await this.queue.isReachedBy(send)) return true;
    } catch (error) {
      // During a resource alarm nobody can publish, so nothing is lost.
      if (error instanceof BrokerError && publisher.alarm !== undefined) return false;
      if (!isNack(error)) throw error;
    }
    throw new Error("a probe did not reach this node's queue");
  }

  private connect(member: ClusterMember): void {
    const memberSession = new AmqpSession(member.endpoint);
    member.memberSession = memberSession;
    let isConnected = false;
    memberSession.onEnd((cause) => {
      if (this.session.cause) return;
      // No longer than between probes: the start and the end of a loss are announced only when one finds them.
      const pauseMs = Math.min(backoffMs(member.failures++), INTERVAL_MS);
      member.retry = setTimeout(() => this.connect(member), pauseMs);
      if (isConnected) this.change(member, cause instanceof ConnectionLostError ? 'idle' : 'cut off', cause);
      else this.change(member, codeOf(cause.cause) === 'ECONNREFUSED' ? 'idle' : 'unreachable', cause);
    });
    memberSession
      .within('accept a connection', ConfirmedPublisher.open(memberSession, undefined, 'probes'))
      .then((publisher) => {
        isConnected = true;
        const probe = async () => {
          if ((await this.probe(publisher)) && !memberSession.cause) this.change(member, 'working');
        };
        memberSession.every(INTERVAL_MS, probe);
        return probe();
      })
      .catch((error) => memberSession.end(error));
  }

  private change(member: ClusterMember, state: ClusterMember['state'], cause?: Error): void {
    const before = member.state;
    const isFirstFailure = cause !== undefined && member.failures === 1;
    if (this.session.cause) return;
    member.state = state;
    const address = `${member.endpoint.hostname}:${member.endpoint.port}`;
    if (state === 'working') {
      if (member.failures > 0)
        this.log.info({ member: address }, 'probes from a RabbitMQ member arrive again');
      member.failures = 0;
      member.hasWorked = true;
    } else if (isFirstFailure) {
      this.log.warn({ member: address, cause: cause.message }, 'no probes arrive from a RabbitMQ member');
    }

    const cutOff = this.others.filter((other) => other.hasWorked && other.state === 'cut off');
    if (2 * cutOff.length > this.others.length + 1) {
      this.session.end(new Error('this RabbitMQ member is cut off from most of its cluster'));
      return;
    }
    // The end is announced too: a page that reloaded its state at the start has missed messages since.
    const starts = state !== before && (before === 'working' || state === 'cut off');
    const ends = mayLose(before) && !mayLose(state);
    const now = performance.now();
    const goesOn =
      state === 'cut off' && now - member.announcedAt >= HEARTBEATS_PER_REMINDER * this.session.heartbeatMs;
    if (!starts && !ends && !goesOn) return;
    member.announcedAt = now;
    this.announceGap(`messages published on ${address} may not have reached this node`);
  }
}

function mayLose(state: ClusterMember['state']): boolean {
  return state === 'cut off' || state === 'unreachable';
}
