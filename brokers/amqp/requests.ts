import type { Channel, ChannelModel } from 'amqplib';

/** Makes requests one after another. RabbitMQ says no by closing the channel, so the next gets a new one. */
export class Requests {
  private channel: Channel | undefined;
  private last: Promise<unknown> = Promise.resolve();

  constructor(private readonly connection: ChannelModel) {}

  run<T>(request: (channel: Channel) => Promise<T>): Promise<T> {
    const result = this.last.then(async () => request(this.channel ?? (await this.open())));
    this.last = result.catch(() => {});
    return result;
  }

  private async open(): Promise<Channel> {
    this.channel = await this.connection.createChannel();
    return this.channel.on('error', () => {
      this.channel = undefined;
    });
  }
}
