import { type Broker, BrokerError, type BrokerListener, type Message } from './broker.js';

/** The broker inside this process: what is published over HTTP or from code goes straight to the hub. */
export class HttpBroker implements Broker {
  readonly kind = 'local';
  private listener: BrokerListener | undefined;

  async start(listener: BrokerListener): Promise<void> {
    this.listener = listener;
    listener.up();
  }

  async subscribe(): Promise<void> {}

  async unsubscribe(): Promise<void> {}

  async publish(message: Message): Promise<void> {
    if (!this.listener) throw new BrokerError('unavailable', 'the broker is not running');
    this.listener.message(message);
  }

  async close(): Promise<void> {
    this.listener = undefined;
  }
}
