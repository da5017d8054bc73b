import { codeOf, NOT_FOUND } from './errors.js';
import type { Requests } from './requests.js';
import type { Session } from './session.js';

const CHECK_INTERVAL_MS = 1000;

/**
 * Tells whether an exchange has been deleted, even if it was declared again at once. RabbitMQ drops an
 * exchange's bindings without a word to consumers. The sentinel is an auto-delete exchange whose only
 * binding leads to the watched one, so it vanishes with them. No message ever passes through it.
 */
export class Sentinel {
  constructor(
    private readonly requests: Requests,
    private readonly name: string,
    private readonly watched: string,
  ) {}

  async create(durable: boolean): Promise<void> {
    await this.requests.run((channel) =>
      channel.assertExchange(this.name, 'direct', { durable, autoDelete: true, internal: true }),
    );
    await this.bind();
  }

  async bind(): Promise<void> {
    await this.requests.run((channel) => channel.bindExchange(this.watched, this.name, ''));
  }

  async exists(): Promise<boolean> {
    try {
      await this.requests.run((channel) => channel.checkExchange(this.name));
      return true;
    } catch (error) {
      if (codeOf(error) === NOT_FOUND) return false;
      throw error;
    }
  }

  /** Ends the session once the sentinel is gone. */
  guard(session: Session): void {
    session.every(CHECK_INTERVAL_MS, async () => {
      if (!(await this.exists())) throw new Error(`the exchange "${this.watched}" was deleted`);
    });
  }

  async remove(): Promise<void> {
    await this.requests.run((channel) => channel.deleteExchange(this.name));
  }
}
