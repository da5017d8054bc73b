import { setTimeout as sleep } from 'node:timers/promises';
import type { Log } from '../../../brokers/broker.js';
import { RedisLink, type RedisLinkOptions } from '../../../brokers/redis/link.js';
import { topicProblem } from '../../../brokers/topic.js';

const REFUSED_PAUSE_MS = 5000;

export interface GrantOptions extends RedisLinkOptions {
  redisGrants: string;
  redisGrantsUrl: string;
}

export interface StoreListener {
  /** The application says that a user's set has changed. */
  notice(user: string, removed: string | undefined): void;
  /** The link is up, and any notice before now may have been missed. */
  linked(): void;
}

/** The start of the names of users' sets, and of the channels that announce their changes. */
export function setPrefix({ redisGrants }: Pick<GrantOptions, 'redisGrants'>): string {
  return `${redisGrants}:channels:`;
}

/** The tokens and sets that an application keeps in Redis, over a link of their own so that any broker will do. */
export class GrantStore {
  private readonly link: RedisLink;
  private isDown = false;

  constructor(
    private readonly options: GrantOptions,
    private readonly log: Log,
  ) {
    const redisUrl = options.redisGrantsUrl || options.redisUrl;
    // The authorities may be meant for the broker's Redis alone.
    const redisCaFile = /^rediss/i.test(redisUrl) ? options.redisCaFile : '';
    this.link = new RedisLink({ ...options, redisUrl, redisCaFile }, log);
  }

  /** Resolves when Redis is up or found unreachable. Rejects if its first answer is a refusal. */
  start(listener: StoreListener): Promise<void> {
    return new Promise((resolve, reject) => {
      const run = async (): Promise<void> => {
        try {
          await this.connect(listener, resolve);
        } catch (error) {
          const cause = (error as Error).message;
          if (!this.isDown)
            return reject(
              new Error(`--redis-grants: ${cause} (--redis-grants-url can name a Redis for them alone)`),
            );
          this.log.error({ cause }, 'the Redis of the grants turns this node away');
          void sleep(REFUSED_PAUSE_MS, undefined, { ref: false }).then(run);
        }
      };
      void run();
    });
  }

  async userOf(token: string): Promise<string | undefined> {
    const key = `${this.options.redisGrants}:tokens:${token}`;
    return (await this.link.send<Buffer | null>('get', [key]))?.toString();
  }

  /** A member that can be no channel is left out, so that it does not cost the user the rest. */
  async channelsOf(user: string): Promise<string[]> {
    const members = await this.link.send<Buffer[]>('smembers', [setPrefix(this.options) + user]);
    return members.map(String).filter((channel) => {
      const problem = topicProblem(channel);
      if (problem) this.log.warn({ user, problem }, "a granted channel's name cannot be used");
      return !problem;
    });
  }

  /** If the link is down, tries again without the usual pause. */
  hurry(): void {
    this.link.hurry();
  }

  close(): void {
    this.link.close();
  }

  private connect(listener: StoreListener, settled: () => void): Promise<void> {
    const prefix = setPrefix(this.options);
    return this.link.start({
      prepare: async ({ connect }) => {
        const notices = await connect();
        notices.client.on('pmessage', (_pattern: string, name: string, channel: string) => {
          const [, user, verb] = /^(.*):(add|remove)$/s.exec(name.slice(prefix.length)) ?? [];
          if (user !== undefined) listener.notice(user, verb === 'remove' ? channel : undefined);
        });
        await notices.send('psubscribe', [`${prefix.replace(/[\\*?[\]]/g, '\\$&')}*`]);
      },
      up: () => {
        if (this.isDown) this.log.info({}, 'the Redis of the grants is up');
        this.isDown = false;
        listener.linked();
        settled();
      },
      down: ({ message: cause }) => {
        if (!this.isDown)
          this.log.warn({ cause }, 'the Redis of the grants is down; trying until it answers');
        this.isDown = true;
        settled();
      },
    });
  }
}
