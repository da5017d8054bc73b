import { hostname } from 'node:os';
import { describe, expect, test } from 'vitest';
import { parse as parseYaml } from 'yaml';
import { stopClock } from '../push-clock.js';
import { one, pushStream } from './server.js';

describe('statistics', () => {
  async function stocked() {
    const client = await pushStream({ wildcardChannelPrefix: 'w' });
    await client.publish('a1/a2/w', 'x');
    await client.open('/sub/a1');
    const read = async (id, Accept = '*/*') => {
      const { body, headers } = await client.get(`/channels-stats?id=${id}`, { Accept });
      const steady = body
        .replace(new RegExp(`(hostname\\W+)${hostname()}`), '$1H')
        .replace(/\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d/, 'T')
        .replace(/((?:uptime|pid)\W+)\d+/g, '$19');
      return `${headers['content-type']}\n${steady.replaceAll('\n', '!').replaceAll('\r!', '\n')}`;
    };
    return { ...client, read };
  }
  const TOTALS = {
    hostname: 'H',
    time: 'T',
    channels: 2,
    wildcard_channels: 1,
    published_messages: 3,
    stored_messages: 3,
    messages_in_trash: 0,
    channels_in_delete: 0,
    channels_in_trash: 0,
    subscribers: 1,
    uptime: 9,
  };
  const totals = (write) => Object.entries(TOTALS).map(write).join('');

  test('an unknown prefix is an empty list, and an unknown channel a 404', async () => {
    const client = await pushStream();
    expect(await client.get('/channels-stats?id=zz*')).toMatchObject({
      status: 200,
      body: expect.stringMatching(/"infos": \[\r\n\]\}\r\n$/),
      headers: { 'x-nginx-pushstream-tag': '0.6.0' },
    });
    expect(await client.get('/channels-stats?id=zz')).toMatchObject({ status: 404, body: '' });
  });

  test('as JSON', async () => {
    const { read } = await stocked();
    expect(await read('a*', 'text/html, text/x-json;q=0.1, text/plain')).toBe(
      `text/x-json\n{"hostname": "H", "time": "T", "channels": 2, "wildcard_channels": 1, "uptime": 9, "infos": [\n${one('a1', 1, 1, 1)},\n${one('a2', 1, 1, 0)}\n]}\n`,
    );
    expect(await read('ALL')).toContain(one('w', 1, 1, 0));
    expect(await read('')).toBe(
      `application/json\n{${totals(([name, value]) => `"${name}": ${JSON.stringify(value)}, `)}"by_worker": [\n{"pid": "9", "subscribers": 1, "uptime": 9}\n]}\n`,
    );
  });

  test('as plain text', async () => {
    const { read } = await stocked();
    const block = (id, n) =>
      `channel: ${id}\npublished_messages: 1\nstored_messages: 1\nactive_subscribers: ${n}`;
    expect(await read('a1', 'text/plain')).toBe(`text/plain\n${block('a1', 1)}\n`);
    expect(await read('a1/a2', 'text/plain')).toBe(
      `text/plain\nhostname: H, time: T, channels: 2, wildcard_channels: 1, uptime: 9, infos: \n${block('a1', 1)},\n${block('a2', 0)}\n`,
    );
    expect(await read('', 'text/plain')).toBe(
      `text/plain\n${totals(([name, value]) => `${name}: ${value}\n`)}by_worker:\n  pid: 9\n  subscribers: 1\n  uptime: 9\n`,
    );
  });

  test('as YAML', async () => {
    const { read } = await stocked();
    const block = '  channel: a1\n  published_messages: 1\n  stored_messages: 1\n  subscribers: 1\n';
    expect(await read('a1', 'text/x-yaml')).toBe(`text/x-yaml\n${block}`);
    expect(await read('a1*', 'text/yaml')).toBe(
      `application/yaml\nhostname: H\ntime: T\nchannels: 2\nwildcard_channels: 1\nuptime: 9\ninfos: \n -\n${block}`,
    );
    expect(await read('', 'text/yaml')).toBe(
      `application/yaml\n${totals(([name, value]) => `  ${name}: ${value}\n`)}  by_worker:\n   -\n    pid: 9\n    subscribers: 1\n    uptime: 9\n`,
    );
  });

  test('as XML', async () => {
    const { read } = await stocked();
    const start = 'application/xml\n<?xml version="1.0" encoding="UTF-8" ?>\n';
    const block =
      '<channel>\n  <name>a1</name>\n  <published_messages>1</published_messages>\n  <stored_messages>1</stored_messages>\n  <subscribers>1</subscribers>\n</channel>\n';
    expect(await read('a1', 'text/xml')).toBe(`${start}${block}\n`);
    expect(await read('a1*', 'text/xml')).toBe(
      `${start}<root>\n  <hostname>H</hostname>\n  <time>T</time>\n  <channels>2</channels>\n  <wildcard_channels>1</wildcard_channels>\n  <uptime>9</uptime>\n  <infos>\n${block}  </infos>\n</root>\n`,
    );
    expect(await read('', 'text/xml')).toBe(
      `${start}<infos>\n${totals(([name, value]) => `  <${name}>${value}</${name}>\n`)}  <by_worker>\n<worker>\n  <pid>9</pid>\n  <subscribers>1</subscribers>\n  <uptime>9</uptime>\n</worker>\n  </by_worker>\n</infos>\n`,
    );
  });

  test("a channel's name stays a name in every format", async () => {
    const client = await pushStream();
    const name = '<a>&": #';
    const read = async (Accept) =>
      (await client.post(`/pub?id=${encodeURIComponent(name)}`, 'x', { Accept })).body;
    expect(JSON.parse(await read('text/json')).channel).toBe(name);
    expect(parseYaml(await read('text/yaml')).channel).toBe(name);
    expect(await read('text/xml')).toContain('<name>&#60;a&#62;&#38;": #</name>');
  });
});

test('the events channel tells of channels and subscribers', async () => {
  const setClock = stopClock();
  const client = await pushStream({
    eventsChannelId: 'e',
    allowConnectionsToEventsChannel: true,
    channelInactivityTime: 0.05,
  });
  const events = await client.open('/ev/e');
  (await client.open('/sub/a')).close();
  await events.take(3);
  await client.publish('b', '1', '2');
  await client.send('DELETE', '/pub?id=b');
  setClock(1);
  await events.take(6);
  expect(events.messages()).toMatchObject(
    [
      ['channel_created', 'a'],
      ['client_subscribed', 'a'],
      ['client_unsubscribed', 'a'],
      ['channel_created', 'b'],
      ['channel_destroyed', 'b'],
      ['channel_destroyed', 'a'],
    ].map(([event, channel]) => ({ event, data: `{"type": "${event}", "channel": "${channel}"}` })),
  );
});
