/** A place among messages by time: a Unix second, and a tag that orders the messages within it. */
export interface Moment {
  second: number;
  tag: number;
}

export function isAfter(moment: Moment, other: Moment): boolean {
  return moment.second === other.second ? moment.tag > other.tag : moment.second > other.second;
}

export function httpDate(second: number): string {
  return new Date(second * 1000).toUTCString();
}

/** The second that a date names, in any of HTTP's three forms. `Date.parse` alone takes nearly anything. */
export function secondOf(date: string): number | undefined {
  // Old browsers add "; length=…".
  const text = (date.split(';')[0] as string).trim();
  if (!/^[a-z]{3,9},? .{5,20} \d\d:\d\d:\d\d/i.test(text)) return undefined;
  const time = Date.parse(/:\d\d \d{4}$|:\d\d$/.test(text) ? `${text} GMT` : text);
  return Number.isNaN(time) ? undefined : Math.floor(time / 1000);
}
