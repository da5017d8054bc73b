import type { Message } from '../../brokers/broker.js';
import { CONTROL_CHANNEL } from '../../brokers/topic.js';

/** An order to every node. It is stored in logs as JSON, so types are only ever added. */
export type Control = { type: 'disconnect'; user: string };

export function controlMessage(control: Control): Message {
  return { channel: CONTROL_CHANNEL, payload: Buffer.from(JSON.stringify(control)) };
}

/** Gives nothing for what this release does not know, which a later one may have sent. */
export function parseControl(text: string): Control | undefined {
  try {
    const control = JSON.parse(text);
    return control.type === 'disconnect' && typeof control.user === 'string' ? control : undefined;
  } catch {
    return undefined;
  }
}
