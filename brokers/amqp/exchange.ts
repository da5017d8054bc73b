import { ACCESS_REFUSED, codeOf, PRECONDITION_FAILED, refusal, textOf } from './errors.js';
import type { AmqpOptions } from './options.js';
import type { Requests } from './requests.js';

const TYPES = ['topic', 'direct', 'fanout'] as const;

export interface Exchange {
  name: string;
  /** `unknown` where the user may use the exchange but not configure it. */
  type: (typeof TYPES)[number] | 'unknown';
  durable: boolean;
}

export function configuredExchange(options: AmqpOptions): Exchange {
  return {
    name: options.amqpExchangeName,
    type: options.amqpExchangeType,
    durable: options.amqpExchangeDurable,
  };
}

/**
 * Declares the exchange, or finds out what the existing one is. AMQP has no request for that, but a
 * declaration that differs is refused with the first difference: the type, then durability, then the rest.
 */
export async function openExchange(requests: Requests, wanted: Exchange): Promise<Exchange> {
  const { name, durable } = wanted;
  for (const type of new Set(wanted.type === 'unknown' ? TYPES : [wanted.type, ...TYPES])) {
    try {
      await requests.run((channel) => channel.assertExchange(name, type, { durable }));
      return { name, type, durable };
    } catch (error) {
      if (codeOf(error) === ACCESS_REFUSED) {
        await requests.run((channel) => channel.checkExchange(name)).catch(() => Promise.reject(error));
        return { name, type: 'unknown', durable };
      }
      if (codeOf(error) !== PRECONDITION_FAILED) throw error;
      const difference = /inequivalent arg '([^']+)'/.exec(textOf(error))?.[1];
      if (!difference) throw error;
      if (difference !== 'type')
        return { name, type, durable: difference === 'durable' ? !durable : durable };
    }
  }
  throw refusal(
    `the exchange "${name}" is not of type ${TYPES.join(', ')}: ` +
      'bind a topic exchange to it and give that as --amqp-exchange-name',
  );
}
