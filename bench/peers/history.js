// The least that history can be: each channel's last 1,000 messages, with no limit on their age or their total size.
const KEPT = 1000;
const channels = new Map();

/** Gives the payload as the text that it keeps. A Buffer would keep the whole read that it came in. */
export function keep(channel, id, payload) {
  const text = payload.toString('latin1');
  if (!channels.has(channel)) channels.set(channel, []);
  const messages = channels.get(channel);
  if (messages.push({ id, time: Date.now(), text }) > KEPT) messages.shift();
  return text;
}
