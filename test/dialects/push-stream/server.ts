import { expect } from 'vitest';
import { serve } from '../../support/fanwire.js';
import { listen } from '../../support/stream.js';
import { clientOf, PATIENT } from '../push-client.js';

export const J = '{"id":~id~,"channel":"~channel~","text":"~text~"}';
export const EXPLAIN = 'x-nginx-pushstream-explain';

const ROUTES = [
  { path: '/pub', publisher: 'admin' },
  { path: '/unstored', publisher: 'normal', storeMessages: false, channelInfoOnPublish: false },
  { path: '/channels-stats', channelsStatistics: true },
  { path: '/sub', subscriber: 'streaming' },
  { path: '/ev', subscriber: 'eventsource' },
  { path: '/lp', subscriber: 'long-polling' },
  { path: '/poll', subscriber: 'polling' },
  { path: '/ws', subscriber: 'websocket' },
];

/** The module's defaults, with storage on. */
export async function pushStream(settings = {}, options = {}) {
  const pushStreamSettings = { storeMessages: true, ...settings };
  const server = await serve({ pushStream: true, pushStreamRoutes: ROUTES, pushStreamSettings, ...options });
  const client = clientOf(server.url);
  return {
    ...client,
    server,
    publish: async (channel, ...texts) => {
      for (const text of texts) expect((await client.post(`/pub?id=${channel}`, text)).status).toBe(200);
    },
    open: (path, headers = {}) => listen(server.url + path, headers),
  };
}

export const reads = (stream, text) => expect.poll(() => stream.text, PATIENT).toBe(text);
export const one = (id, published, stored, subscribers) =>
  `{"channel": "${id}", "published_messages": ${published}, "stored_messages": ${stored}, "subscribers": ${subscribers}}`;
