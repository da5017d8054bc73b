import { expect, onTestFinished, test, vi } from 'vitest';
import { HttpBroker } from '../../brokers/http.js';
import { resolveOptions } from '../../config/load.js';
import { createLog } from '../../src/base/log.js';
import { buildServer } from '../../src/server/build.js';
import { serve } from '../support/fanwire.js';
import { serveApplication } from './application.js';
import { JWT_SECRET, post, sign, trySubscribe } from './tokens.js';

async function partsWith(options, setup?) {
  const service = await buildServer(resolveOptions(options), createLog('silent'), setup);
  onTestFinished(() => service.close());
  await service.start();
  return service.parts;
}

/** Subscribers with no sockets. It counts each look at whose they are or when they expire. */
async function crowd(count: number) {
  const { admission } = await partsWith({}, (app) => app.authorize(({ ctx }) => ctx.grant));
  const seen = { looks: 0, ended: [] };
  const admit = async (user: string, expiresAt: number) => {
    const headers = { authorization: 'Bearer t' };
    const ctx = { req: { headers }, headers, grant: { channels: ['a'], user, expiresAt } };
    const subscription = await admission.admit(ctx, ['a']);
    for (const [name, value] of Object.entries({ user, expiresAt })) {
      Object.defineProperty(subscription, name, { get: () => ++seen.looks && value });
    }
    subscription.owner = {
      end(reason) {
        seen.ended.push(`${user} ${reason}`);
        subscription.release();
      },
    };
  };
  for (let n = 0; n < count; n++) await admit(`user${n}`, Date.now() + 600_000);
  return { admission, seen, admit };
}

test('a disconnect and an expiry look only at the subscribers that they end', async () => {
  const { admission, seen, admit } = await crowd(1000);
  for (const _ of [1, 2]) await admit('user7', Date.now() + 600_000);
  admission.disconnect('user7');
  expect(seen.ended).toEqual(Array(3).fill('user7 disconnected'));
  await admit('brief', Date.now() + 500);
  await expect.poll(() => seen.ended.slice(3)).toEqual(['brief expired']);
  expect(seen.looks).toBeLessThan(50);
});

test('a drain ends every subscriber, and lets other work run meanwhile', async () => {
  const { admission, seen } = await crowd(2000);
  // Each look at the clock finds that 5 ms have passed.
  let now = 0;
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => (now += 5));
  onTestFinished(() => clock.mockRestore());
  admission.drain();
  let turns = 0;
  for (; admission.size > 0; turns++) await new Promise(setImmediate);
  expect([seen.ended.length, turns > 2]).toEqual([2000, true]);
});

test('a grant is read a few times, however many channels are asked for', async () => {
  let reads = 0;
  const names = Array.from({ length: 2000 }, (_, n) => `c${n}`);
  const channels = new Proxy(names, { get: (list, key) => ++reads && list[key] });
  const { url } = await serve({ app: (app) => app.authorize(() => ({ channels })) });
  expect(await trySubscribe(`${url}/sse?channels=${names.slice(-500)}`)).toBe('open');
  expect(reads).toBeLessThan(20 * names.length);
});

test("a publisher's token is verified once, and then decided at once until it expires", async () => {
  const { access } = await partsWith({ jwtSecret: JWT_SECRET, httpSecret: 'operator' });
  const publish = (token: string, channel = 'a') =>
    access.publish({ req: { headers: { authorization: `Bearer ${token}` } }, querystring: '' }, [channel]);
  const start = Math.floor(Date.now() / 1000);
  const token = await sign({ publish: ['a'], nbf: start, exp: start + 600 });
  await publish(token);
  expect([publish(token), publish('operator'), access.publishNeedsContext]).toEqual([
    undefined,
    undefined,
    false,
  ]);
  expect(() => publish(token, 'b')).toThrow(/may not publish/);
  await expect(publish(`${token.slice(0, -8)}AAAAAAAA`)).rejects.toThrow(/signature/);
  onTestFinished(() => void vi.useRealTimers());
  vi.setSystemTime((start + 600) * 1000);
  await expect(async () => publish(token)).rejects.toThrow(/expired/);
  vi.setSystemTime((start - 600) * 1000);
  await expect(publish(token)).rejects.toThrow(/nbf/);
  vi.useRealTimers();

  for (let n = 0; n < 6; n++) await publish(await sign({ publish: ['a'], n, padding: 'x'.repeat(600_000) }));
  const forgotten = publish(token);
  expect(forgotten).toBeInstanceOf(Promise);
  await forgotten;
});

test("an application's authorizer needs the whole context of a publish", async () => {
  const { access } = await partsWith({ jwtSecret: JWT_SECRET }, (app) => app.authorize(() => undefined));
  expect(access.publishNeedsContext).toBe(true);
});

test('oversized tokens and cookies are refused before they are parsed or passed on', async () => {
  const { access } = await partsWith({ jwtSecret: JWT_SECRET, httpSecret: 'operator' });
  const caller = { req: { headers: {} }, querystring: '' };
  expect(() => access.publish(caller, ['a'], 'x'.repeat(2 ** 20 + 1))).toThrow(/token is longer than/);
  await expect(access.publish(caller, ['a'], `${'x'.repeat(40_000)}.a.b`)).rejects.toThrow(
    /header is longer/,
  );

  const application = await serveApplication((response) => response.end());
  const { url } = await serve({ authUrl: application.url });
  const address = `${url}/sse?channels=a&access_token=${'x'.repeat(100_000)}`;
  expect(await trySubscribe(address, { Cookie: 'x'.repeat(40_000) })).toMatch(/^431 the cookies, token/);
  expect(application.requests).toEqual([]);
});

test('/disconnect sends one control message for each user, however often a batch repeats the query', async () => {
  const broker = new HttpBroker();
  const sent = vi.spyOn(broker, 'publish');
  const { url } = await serve({ httpSecret: 'operator', app: (app) => app.useBroker(broker) });
  const address = `${url}/disconnect?${Array.from({ length: 100 }, (_, n) => `user=${n}`).join('&')}`;
  const batch = (key: string) => JSON.stringify([{ key }, ...Array(100).fill({})]);
  expect([await post(address, {}, batch('wrong')), await post(address, {}, batch('operator'))]).toEqual([
    401, 200,
  ]);
  expect(sent).toHaveBeenCalledTimes(100);
});
