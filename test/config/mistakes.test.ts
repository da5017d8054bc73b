import { tmpdir } from 'node:os';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { parseArguments } from '../../config/arguments.js';
import { ConfigError, loadConfig } from '../../config/load.js';
import { presetNames } from '../../config/presets.js';
import { createFanwire } from '../../src/index.js';
import { bearer, JWT_SECRET, sign, trySubscribe } from '../auth/tokens.js';
import { runCommand, startCommand } from '../support/command.js';
import { scratchFiles, warningsFor } from './files.js';

const save = scratchFiles();
const load = (line: string, env = {}) => loadConfig(parseArguments(line.split(' ')), env);
const warningsOf = (line: string, env = {}) => warningsFor(load(line, env));

describe('a secret in a file', () => {
  const secretIn = (content) => load('', { FANWIRE_JWT_SECRET_FILE: save(content) }).options.jwtSecret;

  test.each([
    ['with no line end', 'sé 007'],
    ['with a BOM and CRLF', '\ufeffsé 007\r\n'],
    ['with CR', 'sé 007\r'],
    ['among blank lines', '\n \r\nsé 007\n\t\n\n'],
    ['in UTF-16', Buffer.from('\ufeffsé 007\r\n', 'utf16le')],
    ['in UTF-16BE', Buffer.from('\ufeffsé 007\n', 'utf16le').swap16()],
  ])('is read %s', (_, content) => {
    expect(secretIn(content)).toBe('sé 007');
    expect(warningsOf('', { FANWIRE_JWT_SECRET_FILE: save(content) })).toEqual([]);
  });

  test.each(['hush \r\n', ' hush', 'hush\nhush\n'])('%j is kept, with a warning', (content) => {
    expect(secretIn(content)).toBe(content.replace(/\r?\n$/, ''));
    const [warning] = warningsOf('', { FANWIRE_JWT_SECRET_FILE: save(content) });
    expect(warning).toMatch(/^FANWIRE_JWT_SECRET_FILE: .* spaces around its text, or several lines/);
    expect(warning).not.toContain('hush');
  });

  test.each([
    [save(''), /FANWIRE_AUTH_URL_FILE: .* is empty/],
    [save('\ufeff \r\n'), /is empty/],
    [`${save('')}.missing`, /cannot read the FANWIRE_AUTH_URL_FILE file/],
    [tmpdir(), /cannot read the FANWIRE_AUTH_URL_FILE file/],
    [save(Buffer.from([0x80, 0x81])), /neither UTF-8 nor UTF-16/],
    [save('hush'), /^FANWIRE_AUTH_URL_FILE: .* must start with http:\/\/ or https:\/\/$/],
  ])('a bad one stops the start: %#', (path, cause) => {
    const attempt = () => load('', { FANWIRE_AUTH_URL_FILE: path });
    expect(attempt).toThrow(ConfigError);
    expect(attempt).toThrow(cause);
  });

  test('URLs come from files too, and an option that ends in -file keeps its variable', () => {
    const env = {
      FANWIRE_AMQP_URL_FILE: save('amqp://one\r\namqp://two\r\n'),
      FANWIRE_REDIS_URL_FILE: ` ${save('redis://:p@cache\n')}\r`,
      FANWIRE_REDIS_CA_FILE: 'ca.pem',
    };
    expect(load('', env).options).toMatchObject({
      amqpUrl: ['amqp://one', 'amqp://two'],
      redisUrl: 'redis://:p@cache',
      redisCaFile: 'ca.pem',
    });
  });

  test('it wins over a config file and an empty variable, and loses to the plain variable', () => {
    const file = `-c ${save('http-secret: config')}`;
    const env = { FANWIRE_HTTP_SECRET: '', FANWIRE_HTTP_SECRET_FILE: save('file') };
    expect([load(file, env).options.httpSecret, warningsOf(file, env)]).toEqual(['file', []]);
    const both = { FANWIRE_HTTP_SECRET: 'plain', FANWIRE_HTTP_SECRET_FILE: `${save('')}.missing` };
    expect(load('', both).options.httpSecret).toBe('plain');
    expect(warningsOf('', both)).toEqual([expect.stringContaining('FANWIRE_HTTP_SECRET_FILE is not read')]);
  });
});

describe('warnings', () => {
  test.each([
    ['', { FANWIRE_JWT_SECERT: 'hush' }, /FANWIRE_JWT_SECERT is unknown.*mean FANWIRE_JWT_SECRET\?/],
    ['', { fanwire_jwt_secret: 'hush' }, /mean FANWIRE_JWT_SECRET\?/],
    ['', { FANWIRE_JWT_SECRETFILE: 'hush' }, /mean FANWIRE_JWT_SECRET_FILE\?/],
    ['', { FANWIRE_JWT_PUBLIC_KEY_FILE: 'hush' }, /mean FANWIRE_JWT_PUBLIC_KEY\?/],
    ['', { FANWIRE_HOST: 'hush' }, /mean FANWIRE_LISTEN\?/],
    ['', { FANWIRE_RABBITMQ_URL: 'hush' }, /mean FANWIRE_AMQP_URL\?/],
    ['', { FANWIRE_SOMETHING_ELSE: 'hush' }, /see --help/],
    ['', { FANWIRE_JWT_SECRET: '' }, /^FANWIRE_JWT_SECRET is empty/],
    ['', { FANWIRE_HTTP_SECRET_FILE: '' }, /^FANWIRE_HTTP_SECRET_FILE is empty/],
    ['', { FANWIRE_AUTH_URL: ' ' }, /^FANWIRE_AUTH_URL is empty/],
    ['--jwt-secret=', { FANWIRE_JWT_SECRET: 'hush' }, /^--jwt-secret is empty/],
    [`-c ${save('jwt_secret:\nstats-secret: ""')}`, {}, /conf: jwt_secret, stats-secret are empty/],
    [`-c ${save('# nothing\n')}`, {}, /conf sets no option/],
    ['--public-channels news', {}, /^--public-channels has no effect .*every channel is open.*--jwt-secret/],
    ['--redis-url redis://:hush@cache', {}, /^--redis-url has no effect without --broker redis/],
    ['--redis-host 127.0.0.1', {}, /^--redis-host has no effect/],
    [`-c ${save('amqp-url: amqp://a\namqp-vhost: b')}`, {}, /^--amqp-url, --amqp-vhost have no effect/],
    ['--broker redis --redis-url redis://a --redis-port 1', {}, /^--redis-port .*beside --redis-url/],
    ['--broker redis-stream --redis-prefix a', {}, /^--redis-prefix .*without --broker redis$/],
    ['--broker amqp --amqp-stream a', {}, /without --broker amqp-stream$/],
    ['--broker redis-stream --retain a', {}, /^--retain has no effect/],
    ['--ssl-cert a.pem', {}, /without --use-ssl/],
    ['--export-host a', {}, /without --export/],
    ['--jwt-issuer a', {}, /without a key/],
    ['--auth-url-strict', {}, /without --auth-url/],
    ['--http-secret hush --trusted-peers ::1', {}, /^--trusted-peers .*beside --http-secret/],
    ['--preset cyclone-sse --stats-secret hush', {}, /^--stats-secret .*--no-public-stats/],
    ['--auth-url http://a --user-channels u.{user}', {}, /add --auth-url-strict/],
  ])('%s %j', (line, env, warning) => {
    const warnings = warningsOf(line, env);
    expect(warnings).toEqual([expect.stringMatching(warning)]);
    expect(warnings[0]).not.toContain('hush');
  });

  test.each([
    ...presetNames().map((name) => [`--preset ${name}`, {}]),
    ['--redis-grants app --redis-url redis://a', {}],
    ['--broker amqp-stream --amqp-url amqp://a --amqp-password b --amqp-stream c', {}],
    ['--jwt-secret a --public-channels b --jwt-issuer c --no-auth-url-strict --export-port=', {}],
    ['', { FANWIRE_WORKERS: '', FANWIRE_PRESET: '', FANWIRED: '1' }],
    [
      '',
      {
        FANWIRE_PORT: 'tcp://10.0.0.1:80',
        FANWIRE_DB_PORT: 'tcp://10.0.0.2:80',
        FANWIRE_SERVICE_HOST: '10.0.0.1',
        FANWIRE_SERVICE_PORT_HTTP: '80',
        FANWIRE_REDIS_PORT_6379_TCP_ADDR: '10.0.0.3',
      },
    ],
  ])('none for %s %j', (line, env) => {
    expect(warningsOf(line, env)).toEqual([]);
  });
});

test.each([
  ['--broker rabbitmq', /did you mean amqp\?/],
  ['--broker RabbitMQ-Stream', /did you mean amqp-stream\?/],
  ['--broker valkey', /did you mean redis\?/],
  ['--broker kafka', /amqp-stream[^(]*; got "kafka"/],
  ['--host 0.0.0.0', /did you mean --listen\?/],
  ['--tls', /did you mean --use-ssl\?/],
  ['--tls-cert a', /did you mean --ssl-cert\?/],
  ['--rabbitmq-host a', /did you mean --amqp-host\?/],
  [`-c ${save('HOST: a')}`, /did you mean listen\?/],
  [`-c ${save('```yaml\nport: 1\n```')}`, /remove the lines of ```/],
  [`-c ${save('// mine\n{\n"port": 1}')}`, /start a comment with #/],
  [`-c ${save('port:\u00a01\ngzip: on')}`, /no-break spaces/],
  ['--user-channels user.{user}*', /must have a separator after \{user\}/],
  ['--user-channels user.{user}x*', /must have a separator/],
  ['--user-channels user.{User}', /no braces but those of \{user\}/],
  ['--auth-headers origin,Host', /item 2 must not be host/],
  ['--auth-headers content-length', /describes the connection or the body/],
  ['--auth-headers x-*', /must be a header's name/],
  ['--jwt-cookie a=b', /must be a cookie's name/],
  ['--cors-origin https://*example.com', /must be \* or an origin/],
  ['--cors-origin https://a.*.example.com', /must be \* or an origin/],
])('%s is refused with its cure', (line, cure) => {
  expect(() => load(line)).toThrow(cure);
});

test("Sinapse's variable may hold a bare host", () => {
  const originsOf = (value) => load('--preset sinapse', { SINAPSE_CORS_ORIGIN: value }).options.corsOrigin;
  expect(originsOf('example.com, http://a:81')).toEqual(['https://example.com', 'http://a:81']);
  expect(originsOf('*')).toEqual(['*']);
});

test('the command guards channels with a secret from a file, warns once, and exits 2 for an empty file', async () => {
  const [command, refused] = await Promise.all([
    startCommand(['--workers=2', '--redis-url=redis://127.0.0.1:1'], {
      env: { FANWIRE_JWT_SECRET_FILE: save(`${JWT_SECRET}\n`), FANWIRE_GZIPP: '1' },
    }),
    runCommand(['--port=0'], { env: { FANWIRE_JWT_SECRET_FILE: save('\n') } }),
  ]);
  onTestFinished(async () => void (await command.stop()));
  const url = `${command.url}/sse?channels=user.42`;
  expect(await trySubscribe(url)).toMatch(/^401 /);
  expect(await trySubscribe(url, bearer(await sign({ channels: ['user.42'] })))).toBe('open');
  expect(command.logs().filter(({ level }) => level === 'warn')).toMatchObject([
    { msg: expect.stringContaining('FANWIRE_GZIPP') },
    { msg: expect.stringContaining('--redis-url') },
  ]);
  expect(refused).toMatchObject({ code: 2, stderr: expect.stringContaining('is empty') });
});

test.each([
  [{}, {}, [/any program on this machine may publish/]],
  [
    { httpSecret: 's', jwtSecret: undefined, publicChannels: ['a'] },
    {},
    [/^jwtSecret is empty/, /open to all/],
  ],
  [{ httpSecret: 's' }, { FANWIRE_JWT_SECRET: 'hush' }, [/reads no variables; pass the option jwtSecret/]],
  [{ httpSecret: 's', publicChannels: ['a'], app: (app) => app.authorize(() => undefined) }, {}, []],
])('the library warns too: %j %j', async (options, env, expected) => {
  const write = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  onTestFinished(() => void [write.mockRestore(), vi.unstubAllEnvs()]);
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
  await (await createFanwire({ ...options, logLevel: 'warn' })).close();
  const messages = write.mock.calls.map(([line]) => JSON.parse(String(line)).msg);
  expect(messages).toEqual(expected.map((message) => expect.stringMatching(message)));
});
