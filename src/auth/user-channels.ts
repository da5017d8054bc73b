import { covers, isWildcard } from '../../brokers/topic.js';
import { USER_MARK } from '../../config/schema/access.js';
import { quote } from '../base/refusal.js';

/** These mean something in any list of channels. */
const RESERVED = ['*', ','];

/** `--user-channels`: what every known user is granted, with the user's name in the place of `{user}`. */
export class UserChannels {
  /** Each template, cut at its marks. */
  private readonly templates: string[][];
  /** A name that held one of these could reach into another user's prefix. */
  private readonly forbidden = [...RESERVED];

  constructor(templates: readonly string[]) {
    this.templates = templates.map((template) => template.split(USER_MARK));
    for (const prefix of templates.filter(isWildcard)) {
      for (const [separator = ''] of prefix.split(USER_MARK).slice(1)) this.forbidden.push(separator);
    }
  }

  of(user: string): string[] {
    const topics = this.topicsFor(user);
    return topics.length > 0 && this.problemWith(user, topics) ? [] : topics;
  }

  /** Says why a user lacks the topic, or any topic, where their name is the cause. */
  whyWithheld(user: string, wanted?: string): string | undefined {
    const topics = this.topicsFor(user);
    const problem =
      topics.some((topic) => wanted === undefined || covers(topic, wanted)) && this.problemWith(user, topics);
    return problem ? `--user-channels grants nothing, because ${problem}` : undefined;
  }

  private topicsFor(user: string): string[] {
    return this.templates.map((parts) => parts.join(user));
  }

  private problemWith(user: string, topics: readonly string[]): string | undefined {
    if (user === '') return 'the credentials name no user';
    const character = this.forbidden.find((forbidden) => user.includes(forbidden));
    if (character !== undefined) {
      const cure = RESERVED.includes(character)
        ? ''
        : `; the server needs another separator after ${USER_MARK}`;
      return `the user's name ${quote(user)} holds ${quote(character)}${cure}`;
    }
    return topics.some((topic) => this.belongsToShorterName(topic, user))
      ? `the user's name ${quote(user)} would spell another user's channel`
      : undefined;
  }

  /** With `user.{user}` and `user.{user}.inbox`, the user "42.inbox" must not get the inbox of user 42. */
  private belongsToShorterName(topic: string, user: string): boolean {
    return this.templates.some((parts) => {
      const start = parts[0]?.length ?? 0;
      const length = (topic.length - parts.join('').length) / (parts.length - 1);
      return length > 0 && length < user.length && parts.join(topic.slice(start, start + length)) === topic;
    });
  }
}
