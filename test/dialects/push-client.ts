import { once } from 'node:events';
import { type IncomingMessage, request } from 'node:http';
import { expect, onTestFinished } from 'vitest';
import { type ClientOptions, WebSocket } from 'ws';

export const PATIENT = { timeout: 20_000, interval: 10 };

/** Requests to one server, with no header but those given: `fetch` adds its own to a conditional request. */
export function clientOf(url: string) {
  const send = async (method: string, path: string, body?: string | Buffer, headers = {}) => {
    const length = body === undefined ? {} : { 'Content-Length': Buffer.byteLength(body) };
    const sent = request(url, { method, path, headers: { ...length, ...headers }, agent: false });
    onTestFinished(() => void sent.destroy());
    // With text, Node would write the head in the body's encoding.
    sent.end(body === undefined ? undefined : Buffer.from(body));
    const [response] = (await once(sent, 'response')) as [IncomingMessage];
    const bytes = Buffer.concat(await response.toArray());
    return { status: response.statusCode, headers: response.headers, body: bytes.toString(), bytes };
  };
  const get = (path: string, headers = {}) => send('GET', path, undefined, headers);
  const counts = async () => Object.fromEntries(JSON.parse((await get('/stats?key=secret')).body));
  const subscribed = (channel: string, count = 1) =>
    expect.poll(async () => (await counts())[channel] ?? 0, PATIENT).toBe(count);
  return {
    url,
    send,
    get,
    post: (path: string, body: string | Buffer, headers = {}) => send('POST', path, body, headers),
    subscribed,
    /** Starts a poll, and waits until the channel has so many subscribers. */
    async hold(path: string, channel: string, headers = {}, count = 1) {
      const reply = get(path, headers);
      reply.catch(() => {});
      await subscribed(channel, count);
      return { reply };
    },
    async socket(path: string, options: ClientOptions = {}) {
      const socket = new WebSocket(url.replace('http', 'ws') + path, options);
      onTestFinished(() => socket.terminate());
      const frames: string[] = [];
      socket.on('message', (data, isBinary) => frames.push(isBinary ? 'binary' : String(data)));
      const closed = new Promise((resolve) =>
        socket.on('close', (code, why) => resolve([code, String(why)])),
      );
      await once(socket, 'open');
      const take = (count: number) =>
        expect
          .poll(() => frames.length, PATIENT)
          .toBeGreaterThanOrEqual(count)
          .then(() => frames);
      return Object.assign(socket, { frames, closed, take });
    },
  };
}

/** The headers that resume after a poll's reply. */
export function resuming({ headers }: { headers: IncomingMessage['headers'] }) {
  return { 'If-Modified-Since': headers['last-modified'], 'If-None-Match': headers.etag };
}
