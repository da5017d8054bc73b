import { describe, expect, test } from 'vitest';
import { pollLikeCyclone } from './cyclone-poll.js';
import { inPage, JWT_SECRET, sign, startSite, startStage, useChromium } from './stage.js';

const newProfile = useChromium();

const BODY = `
  <p id="sky" class="sse" data-sse-channels="base, weather" data-sse-events=" weather,wind "></p>
  <p id="desk" class="sse" data-sse-channels="base" data-sse-events="news, message"></p>`;

/** A page on another origin. `heard(id)` gives an element's events as [name, ...arguments]. */
async function setUp({ jquery = 'jquery', canStream = true, body = BODY, server = {} } = {}) {
  const stage = await startStage({ preset: 'cyclone-sse', ...server });
  const site = await startSite(
    () => `${body}
    <script>${canStream ? '' : 'delete window.EventSource; delete window.fetch; delete window.TextDecoder;'}</script>
    <script src="/${jquery}.js"></script>
    <script src="${stage.url}/client/jquery.sse.js"></script>
    <script>
      var url = '${stage.url}/sse/', log = [];
      const plain = (value) => (value instanceof Error ? { ...value, message: value.message } : value);
      const heard = (id) => log.filter((entry) => entry[0] === id).map((entry) => entry.slice(1));
      for (const name of ['open', 'error', 'missed', 'message', 'weather', 'wind', 'news']) {
        $(document).on('sse.' + name, (event, ...values) => {
          log.push([event.target.id, name, ...values.map(plain)]);
        });
      }
    </script>`,
  );
  const page = await (await newProfile()).newPage();
  await page.goto(site);
  async function start(script, id = 'sky') {
    await page.evaluate(`${script}; 0`);
    await inPage(page, `heard('${id}')`).toContainEqual(['open']);
  }
  const heard = (id, ...names) =>
    inPage(page, ([id, names]) => heard(id).filter(([name]) => !names.length || names.includes(name)), [
      id,
      names,
    ]);
  return { stage, page, start, heard };
}

describe.each([
  ['jquery1', '1.12'],
  ['jquery3', '3.'],
  ['jquery', '4.'],
])('a cyclone-sse page on %s', (jquery, version) => {
  test.each([true, false])('works with all three plugins (EventSource: %s)', async (canStream) => {
    const body = `${BODY}<p id="one" data-sse-channels="base"></p>`;
    const { stage, page, start, heard } = await setUp({ jquery, canStream, body });
    expect((await page.evaluate('$.fn.jquery')).slice(0, version.length)).toBe(version);
    await start('$.sse({ url })');
    expect(await stage.subscribers()).toEqual({ base: 1, weather: 1 });
    const { query } = stage.requests[0];
    expect([query.getAll('channels'), query.has('uuid'), query.has('polling')]).toEqual([
      ['base', 'weather'],
      true,
      !canStream,
    ]);
    await start("$('#one').sse({ address: url, channels: ['ignored'] })", 'one');
    await start(
      `$.eventsource({ label: 'low', url, data: { channels: ['base'] }, dataType: 'json',
        open: () => log.push(['low', 'open']), message: (data, event) => log.push(['low', data, event.data]) })`,
      'low',
    );

    await stage.publish('weather', ['weather', { sky: 'clear' }]);
    await stage.publish('weather', ['wind', [3, 'NW']]);
    await stage.publish('base', ['news', 'hello']);
    await heard('sky').toEqual([['open'], ['weather', { sky: 'clear' }], ['wind', 3, 'NW']]);
    await heard('desk').toEqual([['open'], ['news', 'hello']]);
    await heard('one').toEqual([['open'], ['message', 'news', 'hello']]);
    await heard('low').toEqual([['open'], [['news', 'hello'], '["news","hello"]']]);

    const labels = ['default', 'sse-channel', 'low'];
    expect(await page.evaluate("Object.keys($.eventsource('streams', '*'))")).toEqual(labels);
    expect(await page.evaluate("Object.keys($.eventsource('close', 'default'))")).toEqual(labels.slice(1));
    await expect.poll(stage.subscribers).toEqual({ base: 2 });
    expect(await page.evaluate("[$.eventsource.close(), $.eventsource.streams('low')]")).toEqual([{}, {}]);
    await expect.poll(stage.subscribers).toEqual({});
  });

  test('that still has the old polling script gets each message once, and nothing else', async () => {
    const { stage, page } = await setUp({ jquery, server: { keepAlive: 0.2 } });
    await page.evaluate(`(${pollLikeCyclone})($, url + '?channels=base', log)`);
    await expect.poll(() => stage.requests.length).toBeGreaterThan(1);
    for (const number of [1, 2, 3]) await stage.publish('base', ['news', number]);
    await inPage(page, 'log.length').toBe(3);
    await stage.publish('base', ['news', 4]);
    await inPage(page, 'log').toEqual([1, 2, 3, 4].map((number) => ['news', number]));
  });
});

describe.each([true, false])('with EventSource: %s', (canStream) => {
  test('named events and falsy values arrive, and bad JSON costs one message', async () => {
    const { stage, start, heard } = await setUp({ canStream });
    await start('$.sse({ url })');
    for (const payload of ['0', 'false', '{oops', '""', '', '\uFEFF{"length":2}']) {
      await stage.publish('base', payload, { event: 'news' });
    }
    await stage.publish('base', ['news', 0]);
    await stage.publish('base', '7');
    await heard('desk').toEqual([
      ['open'],
      ['news', 0],
      ['news', false],
      ['error', { data: '{oops', willRetry: true, message: expect.stringContaining('is not JSON') }],
      ['news', ''],
      ['news', ''],
      ['news', { length: 2 }],
      ['news', 0],
      ['message', 7],
    ]);
  });

  test('a broken link loses nothing, and a gap triggers missed', async () => {
    const { stage, start, heard } = await setUp({ canStream });
    await start('$.sse({ url })');
    stage.link.cut();
    await stage.publish('base', ['news', 'meanwhile']);
    await heard('desk', 'error').not.toEqual([]);
    stage.link.restore();
    await heard('desk', 'open', 'news', 'missed').toEqual([['open'], ['news', 'meanwhile'], ['open']]);
    await stage.restart();
    await heard('desk', 'missed').toEqual([['missed', ['base', 'weather']]]);
  });

  test('scan() adds and drops channels, and close() ends it', async () => {
    const { stage, page, start, heard } = await setUp({ canStream });
    await start('window.handle = $.sse({ url })');
    await stage.publish('late', ['wind', 'old']);
    const stop = stage.count('base');
    const late = '<p id="late" class="sse" data-sse-channels="late" data-sse-events="wind">';
    await start(`$('#sky').replaceWith('${late}'); handle.scan()`, 'late');
    await stage.publish('late', ['wind', 'new']);
    await heard('late').toEqual([['open'], ['wind', 'new']]);
    await heard('desk').toEqual([['open'], ...(await stop()).map((number) => ['message', Number(number)])]);
    await expect.poll(stage.subscribers).toEqual({ base: 1, late: 1 });
    await page.evaluate('handle.close()');
    await expect.poll(stage.subscribers).toEqual({});
  });

  test('when the token expires they get a fresh one, and lose nothing', async () => {
    const body = `${BODY}<p id="one" data-sse-channels="base"></p>`;
    const { stage, page, start, heard } = await setUp({ canStream, body, server: { jwtSecret: JWT_SECRET } });
    let [issued, lifetime] = [0, 3];
    await page.exposeFunction('token', () =>
      sign({ channels: ['base', 'weather'], issued: ++issued }, lifetime),
    );
    await start("$.sse({ url, token }); $('#one').sse({ address: url, token })", 'one');
    await heard('desk').toContainEqual(['open']);
    const stop = stage.count('base');
    const renewed = issued + 2;
    lifetime = 600;
    await expect.poll(() => issued).toBe(renewed);
    const sent = await stop();
    await stage.publish('base', '0');
    const messages = [...sent, 0].map((number) => ['message', Number(number)]);
    for (const id of ['desk', 'one']) await heard(id, 'message', 'missed').toEqual(messages);
  });

  test('a refusal is reported with its cause', async () => {
    const { stage, page, heard } = await setUp({ canStream, server: { jwtSecret: JWT_SECRET } });
    await page.evaluate('void $.sse({ url })');
    const error = { status: 401, willRetry: false, message: expect.stringContaining('token') };
    await heard('desk').toMatchObject([['error', error]]);
    expect(stage.requests).toHaveLength(1);
  });
});

test('eight calls of .sse() share a connection, and each element gets its own channel', async () => {
  const ids = [...'abcdefgh'];
  const body = ids.map((id) => `<p id="${id}" data-sse-channels="${id}"></p>`).join('');
  const { stage, page, start, heard } = await setUp({ body });
  await start("$('p').each(function () { $(this).sse({ address: url, type: 'text' }); })", 'h');
  await page.evaluate("void $('#a').on('sse.message', () => { throw new Error('mine'); })");
  for (const id of ids) await stage.publish(id, `for ${id}`);
  await stage.publish('b', 'named', { event: 'news' });
  await stage.publish('b', 'oddly named', { event: 'open|(' });
  await heard('b').toEqual([['open'], ['message', 'for b'], ['news', 'named'], ['message', 'oddly named']]);
  await heard('h').toEqual([['open'], ['message', 'for h']]);
  expect(stage.requests).toHaveLength(1);
});

test('with no element nothing is opened until a scan finds one, under names of the page', async () => {
  const { stage, page, start } = await setUp();
  await page.evaluate(`window.handle = $.sse({ url, selector: 'b', channelAttr: 'on', eventAttr: 'for',
    eventPrefix: 'live:', type: 'text' }); new Promise((resolve) => setTimeout(resolve))`);
  await start(
    `$('<b on="x" for="message">').appendTo('body').on('live:open', () => log.push(['b', 'open']))
      .on('live:message', (_, text) => log.push(['b', text])); handle.scan()`,
    'b',
  );
  await stage.publish('x', '{plain');
  await inPage(page, "heard('b')").toEqual([['open'], ['{plain']]);
  expect(stage.requests).toHaveLength(1);
});

test('a forbidden channel that a scan adds takes no other with it', async () => {
  const { stage, page, start, heard } = await setUp();
  await start('window.handle = $.sse({ url })');
  const add = (id) =>
    `$('body').append('<p id="${id}" class="sse" data-sse-channels="${id}" data-sse-events="wind">'); handle.scan()`;
  await page.evaluate(add('every*'));
  await heard('desk', 'error').toMatchObject([['error', { status: 403, channels: ['every*'] }]]);
  await start(add('late'), 'late');
  await stage.publish('late', ['wind', 1]);
  await heard('late', 'wind', 'error').toEqual([['wind', 1]]);
});
