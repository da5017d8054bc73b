import { readdirSync } from 'node:fs';
import { join, relative } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { parseArguments } from '../../config/arguments.js';
import { loadConfig, printConfig, resolveOptions } from '../../config/load.js';
import { presetNames } from '../../config/presets.js';
import { createFanwire, startServer } from '../../src/index.js';
import { JWT_SECRET } from '../auth/tokens.js';
import { ROOT } from '../support/build.js';
import { scratchFiles, warningsFor } from './files.js';

const save = scratchFiles();
const warningsOf = (line: string, env = {}) => warningsFor(loadConfig(parseArguments(line.split(' ')), env));
const braced = (name: string) => `\${${name}}`;

const AUTH = save('jwt-secret: hush');
const TUNING = save('keep-alive: 20');
const KEYS = '--jwt-jwks-url http://127.0.0.1:1/keys';
const AMQP = '--broker amqp --amqp-url';

function warnsOnce(cases: [string, object, RegExp][]) {
  test.each(cases)('warns of %s %j', (line, env, warning) => {
    const warnings = warningsOf(line, env);
    expect(warnings).toEqual([expect.stringMatching(warning)]);
    expect(warnings[0]).not.toMatch(/hush/i);
  });
}

function staysQuiet(cases: [string, object?][]) {
  test.each(cases.map(([line, env = {}]) => [line, env]))('accepts %s %j', (line, env) => {
    expect(warningsOf(line, env)).toEqual([]);
  });
}

describe('an empty setting', () => {
  warnsOnce([
    ['', { FANWIRE_CONFIG: '' }, /^FANWIRE_CONFIG is empty/],
    ['--config=', {}, /^--config is empty/],
    [`--config= -c ${TUNING}`, {}, /^--config is empty/],
    ['', { FANWIRE_APP: ' ' }, /^FANWIRE_APP is empty/],
    ['--app=', { FANWIRE_APP: 'app.js' }, /^--app is empty/],
    ['--jwt-secret a', { FANWIRE_JWT_AUDIENCE: '' }, /^FANWIRE_JWT_AUDIENCE is empty/],
    ['--jwt-secret a --jwt-issuer=', {}, /^--jwt-issuer is empty/],
    [`-c ${save('jwt-secret: a\njwt-audience:')}`, {}, /conf: jwt-audience is empty/],
    ['--auth-url http://127.0.0.1:1', { FANWIRE_AUTH_URL_STRICT: '' }, /^FANWIRE_AUTH_URL_STRICT is empty/],
    ['', { FANWIRE_CORS_ORIGIN: '' }, /^FANWIRE_CORS_ORIGIN is empty, so nothing is protected/],
    ['--cors-origin=', {}, /^--cors-origin is empty, so .* allows nothing/],
    ['--broker amqp', { FANWIRE_AMQP_CA_FILE: '' }, /^FANWIRE_AMQP_CA_FILE is empty/],
  ]);
  staysQuiet([
    [`-c ${TUNING}`, { FANWIRE_CONFIG: '' }],
    [`-c ${save('{"app": ""}')}`],
    [`-c ${save('cors-origin: []')}`],
    ['--app app.js', { FANWIRE_APP: '' }],
    ['', { FANWIRE_AMQP_CA_FILE: '', FANWIRE_REDIS_PREFIX: '' }],
    ['--auth-url http://a --user-channels news'],
    ['--cors-origin *', { FANWIRE_CORS_ORIGIN: '' }],
    ['--preset sinapse', { FANWIRE_REDIS_GRANTS: '' }],
    [`-c ${save('auth-url: http://127.0.0.1:1\nauth-url-strict: on')}`, { FANWIRE_AUTH_URL_STRICT: '' }],
    ['--retain= --public-channels='],
  ]);
});

describe('a setting that another replaces', () => {
  warnsOnce([
    [`-c ${TUNING}`, { FANWIRE_CONFIG: AUTH }, /^--config .*FANWIRE_CONFIG names is not read/],
    ['--http-secret hush', { FANWIRE_HTTP_SECRET_FILE: save('hush2') }, /^--http-secret .*_SECRET_FILE/],
    ['--jwt-secret a --jwt-audience a --jwt-audience b', {}, /^--jwt-audience takes one value/],
    ['--http-secret hush --httpSecret hush2 --http-secret hush3', {}, /^--http-secret takes one value/],
    ['--gzip --no-gzip', {}, /^--gzip takes one value/],
    [`${AMQP} amqp://a:hush@mq --amqp-password hush2`, {}, /^--amqp-password has no effect .*--amqp-url/],
    [`${AMQP} amqp://a:hush@mq`, { FANWIRE_AMQP_PASSWORD_FILE: save('hush2') }, /^--amqp-password has no/],
    [`${AMQP} amqp://a@mq --amqp-username b`, {}, /^--amqp-username has no effect/],
    [`${AMQP} amqp://mq/a --amqp-vhost b`, {}, /^--amqp-vhost has no effect/],
  ]);
  staysQuiet([
    [`-c ${relative('.', AUTH)} -c ${TUNING}`, { FANWIRE_CONFIG: AUTH }],
    ['--port 1', { FANWIRE_PORT: '2' }],
    ['--port 1 -p 1 --max-message-bytes 1k --max-message-bytes 1024'],
    ['--cors-origin https://a.example --cors-origin https://b.example'],
    [`${AMQP} amqp://a@mq/ --amqp-password b --amqp-vhost c`],
    [`${AMQP} amqp://a:b@one,amqp://two --amqp-password b`],
  ]);
});

describe('authorities for a link with no TLS', () => {
  warnsOnce([
    [`${AMQP} amqp://a:hush@mq --amqp-ca-file ca`, {}, /^--amqp-ca-file .*clear text.*amqps:/],
    [`${AMQP} amqps://one,AMQP://two --amqp-ca-file ca`, {}, /^--amqp-ca-file .*clear text/],
    ['--redis-grants a --redis-grants-url redis://:hush@r --redis-ca-file ca', {}, /^--redis-ca.*rediss/],
    ['--redis-grants a --redis-ca-file ca', {}, /^--redis-ca-file .*rediss/],
    ['--broker postgres --postgres-url postgres:///a?host=/run --postgres-ca-file ca', {}, /Unix socket/],
  ]);
  staysQuiet([
    [`${AMQP} amqps://mq --amqp-ca-file ca`],
    ['--broker amqp --amqp-host mq --amqp-ca-file ca'],
    ['--redis-grants a --redis-url rediss://r --redis-ca-file ca'],
    [
      '--broker redis --redis-url rediss://r --redis-ca-file ca --redis-grants a --redis-grants-url redis://g',
    ],
    ['--broker postgres --postgres-url postgres://db/a --postgres-ca-file ca'],
  ]);
});

describe('settings that open more than they seem to', () => {
  const USERS = '--jwt-secret a --user-channels user.{user} --public-channels';
  warnsOnce([
    [KEYS, {}, /^--jwt-jwks-url .*add --jwt-audience/],
    [`${USERS} news,user*`, {}, /^"user\*" in --public-channels .*"user.\{user\}"/],
    [`${USERS} user.*`, {}, /^"user.\*" in --public-channels/],
    [`${USERS} *`, {}, /^"\*" in --public-channels/],
    ['--http-secret hush', { FANWIRE_STATS_SECRET: 'hush ' }, /^--stats-secret .*same as --http-secret/],
    ['--jwt-secret hush --stats-secret hush', {}, /^--stats-secret .*same as --jwt-secret/],
    [`-c ${save(`http-secret: ${braced('HUSH')}`)}`, {}, /^--http-secret .*placeholder/],
    [`--broker redis --redis-url redis://:${braced('HUSH')}@r`, {}, /^--redis-url .*placeholder/],
    ['', { FANWIRE_JWT_SECRET_FILE: save(braced('hush:-x')) }, /^--jwt-secret .*placeholder/],
    ...['$HUSH_1', '$(HUSH)', '%HUSH%', '{{ .Values.hush }}'].map((secret): [string, object, RegExp] => [
      '',
      { FANWIRE_STATS_SECRET: secret },
      /^--stats-secret .*placeholder/,
    ]),
  ]);
  staysQuiet([
    [`${KEYS} --jwt-issuer a`],
    [`${KEYS} --jwt-audience a`],
    ['--jwt-secret a --public-channels *'],
    [`${USERS} users*,user.,user`],
    ['--jwt-secret a --user-channels {user},news --public-channels news*'],
    ['--http-secret $2b$12$AB{c}%D --stats-secret a$B --jwt-secret $ecret'],
    ['--broker redis --redis-url redis://:%C3%A9@r'],
  ]);
});

describe('options that the logs use', () => {
  staysQuiet([
    ['--trusted-proxies 127.0.0.1 --access-log'],
    ['--trusted-proxies 127.0.0.1 --log-level debug'],
    ['--access-log --log-level warn'],
  ]);
});

describe('a file from --print-config', () => {
  const printed = (options = {}) => printConfig(resolveOptions(options));

  test.each(['', ...presetNames()])('gets no warning, with the preset "%s" or without', (preset) => {
    const file = save(printed({ preset }));
    expect([warningsOf(`-c ${file}`), warningsOf(`--preset=${preset} -c ${file}`)]).toEqual([[], []]);
  });

  warnsOnce([
    [`-c ${save(printed({ redisUrl: 'redis://r' }))}`, {}, /^--redis-url has no effect/],
    [`-c ${save(printed().replace('"jwt-secret": ""', '"jwt-secret": '))}`, {}, /jwt-secret is empty/],
    [`-c ${save(printed())}`, { FANWIRE_CORS_ORIGIN: '' }, /^FANWIRE_CORS_ORIGIN is empty/],
  ]);
});

describe("a file with a preset's value", () => {
  staysQuiet([[`-c ${save('push-stream: true\nretain: ["*"]')}`]]);
  warnsOnce([[`-c ${save('retain: ["*"]')}`, {}, /^--retain has no effect/]]);
});

test('the config files of the examples get no warning', () => {
  const files = readdirSync(join(ROOT, 'examples'), { recursive: true, encoding: 'utf8' })
    .filter((name) => name.endsWith('fanwire.yaml'))
    .map((name) => join(ROOT, 'examples', name));
  expect(files).not.toEqual([]);
  for (const FANWIRE_CONFIG of files)
    expect(warningsOf('', { FANWIRE_CONFIG, FANWIRE_JWT_SECRET: 'a' })).toEqual([]);
});

describe('the library', () => {
  async function logged(start, options, env = {}) {
    const write = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
    onTestFinished(() => void [write.mockRestore(), vi.unstubAllEnvs()]);
    for (const [name, value] of Object.entries<string>(env)) vi.stubEnv(name, value);
    await (await start({ httpSecret: 'operator', logLevel: 'warn', ...options })).close();
    return write.mock.calls.map(([line]) => JSON.parse(String(line)).msg);
  }

  test.each([
    [
      { useSsl: true, port: 1, sslCert: 'a' },
      {},
      /^--port, --use-ssl, --ssl-cert have no effect.*startServer/,
    ],
    [{ listen: '::1', fastPath: true }, {}, /^--listen, --fast-path have no effect/],
    [{ app: '' }, {}, /^app is empty/],
    [{}, { FANWIRE_CONFIG: AUTH }, /^FANWIRE_CONFIG has no effect/],
    [{}, { FANWIRE_APP: 'app.js' }, /^FANWIRE_APP has no effect/],
    [{}, { FANWIRE_JWT_SECERT: 'hush' }, /^FANWIRE_JWT_SECERT has no effect.*option jwtSecret$/],
    [{ jwtSecret: JWT_SECRET }, { FANWIRE_JWT_AUDIENCE: 'hush' }, /option jwtAudience$/],
  ])('warns of %j %j', async (options, env, warning) => {
    const messages = await logged(createFanwire, options, env);
    expect(messages).toEqual([expect.stringMatching(warning)]);
    expect(messages[0]).not.toContain('hush');
  });

  test.each([
    [{ fastPath: false, useSsl: false }, {}],
    [{}, { FANWIRE_URL: 'a', FANWIRE_TOKEN: 'a', FANWIRE_SECRET: 'a', FANWIRE_APP_ID: 'a' }],
    [{}, { FANWIRE_PORT: '1', FANWIRE_SERVICE_HOST: 'a', FANWIRE_CONFIG: '', FANWIRE_HTTP_SECRET: 'a' }],
    [{}, { FANWIRE_AMQP_PASSWORD: 'a', FANWIRE_JWT_AUDIENCE: 'a' }],
    [{}, { FANWIRE_JWT_SECRET2: 'operator' }],
    [{ jwtSecret: JWT_SECRET }, { FANWIRE_JWT_SECERT: 'a', FANWIRE_CONFIG: AUTH, FANWIRE_APP: 'a' }],
    [{ app: () => {} }, { FANWIRE_APP: 'app.js' }],
  ])('accepts %j %j', async (options, env) => {
    expect(await logged(createFanwire, options, env)).toEqual([]);
  });

  test('takes the options of a listener where it has one', async () => {
    expect(await logged(startServer, { port: 0, listen: '127.0.0.1' })).toEqual([]);
  });
});
