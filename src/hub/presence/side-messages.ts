// What nodes tell each other, as JSON. Nodes of different releases share it, so types and fields are only ever added.
import { MAX_SIDE_MESSAGE_BYTES } from '../../../brokers/broker.js';
import { channelProblem } from '../../../brokers/topic.js';
import { isListable } from './names.js';
import type { NodeFacts } from './source.js';

export type Fact =
  | [type: 'in' | 'out', room: string, user: string]
  | [type: 'guests', room: string, count: number]
  /** No node has the user, whose grace period goes on for this long. */
  | [type: 'leaving', room: string, user: string, leftMs: number];

export type Report =
  /** The node is alive. With `isNew` its link has just come up, and it wants everyone's beat. */
  | ({ type: 'beat'; isNew: boolean } & NodeFacts)
  | { type: 'changes'; facts: Fact[] }
  /** One part of all that the node has. A later fact replaces an earlier one. */
  | { type: 'state'; facts: Fact[]; isFirst: boolean; isLast: boolean }
  /** Asks the node `of` for its state. */
  | { type: 'ask'; of: string }
  | { type: 'bye' };

/** `changes` and `state` take the next `serial`. The others repeat the last, so a beat shows that one was lost. */
export type SideMessage = Report & { node: string; serial: number };

/** A character takes at most six bytes in JSON, so a part stays below `MAX_SIDE_MESSAGE_BYTES`. */
const PART_CHARS = 32 * 1024;
const FACT_CHARS = 8;
const MAX_TEXT_CHARS = 300;

/** Takes as many facts as fit a message. It reads none ahead, since that one could be out of date by the next part. */
export function takePart(source: Iterator<Fact>): { facts: Fact[]; isLast: boolean } {
  const facts: Fact[] = [];
  for (let chars = 0; chars <= PART_CHARS; ) {
    const { done, value: fact } = source.next();
    if (done) return { facts, isLast: true };
    facts.push(fact);
    chars += FACT_CHARS + fact[1].length + String(fact[2]).length;
  }
  return { facts, isLast: false };
}

/** Gives nothing for what is malformed, or of a type that a later release has added. Such facts are left out. */
export function parseSideMessage(payload: Buffer): SideMessage | undefined {
  if (payload.length > MAX_SIDE_MESSAGE_BYTES) return undefined;
  try {
    const message = JSON.parse(payload.toString());
    if (!isText(message.node) || !isCount(message.serial)) return undefined;
    switch (message.type) {
      case 'beat':
        return isText(message.name) && isText(message.version) && isCount(message.subscribers)
          ? message
          : undefined;
      case 'changes':
      case 'state':
        return { ...message, facts: message.facts.filter(isFact) };
      default:
        return message.type === 'ask' || message.type === 'bye' ? message : undefined;
    }
  } catch {
    return undefined;
  }
}

function isFact(fact: unknown): boolean {
  if (!Array.isArray(fact)) return false;
  const [type, room, value, leftMs] = fact;
  if (typeof room !== 'string' || channelProblem(room)) return false;
  if (type === 'guests') return isCount(value);
  return isListable(value) && (type === 'in' || type === 'out' || (type === 'leaving' && isCount(leftMs)));
}

function isText(value: unknown): boolean {
  return typeof value === 'string' && value.length <= MAX_TEXT_CHARS;
}

function isCount(value: unknown): boolean {
  return typeof value === 'number' && Number.isInteger(value) && value >= 0 && value < 2 ** 40;
}
