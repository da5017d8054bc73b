import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { parseArguments } from '../../config/arguments.js';
import { loadConfig } from '../../config/load.js';
import { warningsFor } from '../config/files.js';
import { startNginx } from '../support/nginx.js';
import { requireBinary } from '../support/packages.js';
import { freePort } from '../support/ports.js';
import { requirePython } from '../support/python.js';
import { pageAt, pages } from './pages.js';

const folder = mkdtempSync(join(tmpdir(), 'fanwire-docs-'));
afterAll(() => rmSync(folder, { recursive: true }));

function save(name, text) {
  writeFileSync(join(folder, name), text);
  return join(folder, name);
}

// The files that the manual's command lines read.
save('cyclone-sse.conf', '--broker=amqp --port=8888 --export=graphite');
save('jwt', 'a secret');
save('redis', 'redis://127.0.0.1');

const run = (program, args, input = '') =>
  execFileSync(program, args, { input, cwd: folder, encoding: 'utf8', stdio: 'pipe' });

/** Gives the config loader each line that starts the server, and expects no warning. The shell splits the line into words. */
function loadCommandLines(script) {
  const lines = script.replaceAll('\\\n', '').replace(/\bnpm start --(?= )/g, 'fanwire');
  const exported = Array.from(lines.matchAll(/^export (\w+)=(\S*)$/gm), (match) => match.slice(1));
  for (const line of lines.match(/^(?:\w+=\S* )*fanwire (?!token|schema|publish|tail|check).*/gm) ?? []) {
    const printed = run('sh', [
      '-c',
      `SECRET=secret; printf '%s\\n' ${line.replaceAll('/run/secrets', folder)}`,
    ]);
    const words = printed.trimEnd().split('\n');
    const command = words.indexOf('fanwire');
    const variables = [...exported, ...words.slice(0, command).map((word) => word.split(/=(.*)/))];
    const config = loadConfig(parseArguments(words.slice(command + 1)), Object.fromEntries(variables));
    expect(warningsFor(config), line).toEqual([]);
  }
}

const loadConfigFile = (name, text) =>
  expect(warningsFor(loadConfig(parseArguments(['--config', save(name, text)]), {}))).toEqual([]);

/** Each throws if the code is not valid. */
const CHECKS = {
  js: (code) => run(process.execPath, ['--input-type=module', '--check'], code),
  json: (code) => loadConfigFile('config.json', code),

  /** test/brokers/postgres-access.test.ts runs these on a server. */
  sql: (code) => expect(pageAt('docs/postgres.md').fences.map((fence) => fence.code)).toContain(code),

  html(code) {
    for (const [, script] of code.matchAll(/<script[^>]*>(.*?)<\/script>/gs)) if (script) CHECKS.js(script);
  },

  sh(code) {
    run('sh', ['-n'], code);
    loadCommandLines(code);
  },

  async python(code) {
    run(await requirePython(), ['-c', 'import sys; compile(sys.stdin.read(), "snippet", "exec")'], code);
  },

  async yaml(code) {
    const kind = { scrape_configs: 'config', groups: 'rules' }[code.split(':')[0]];
    if (kind)
      run(await requireBinary('promtool', 'prometheus'), ['check', kind, save('prometheus.yaml', code)]);
    else loadConfigFile('config.yaml', code);
  },

  async nginx(code) {
    // The whole site is the one that `startNginx` reads from the manual. Any other snippet is a part of a site.
    const edit = (site) =>
      code.includes('upstream fanwire') ? site : site.replace('location / {', `${code}\n$&`);
    await (await startNginx(await freePort(), edit)).stop();
  },

  /** test/end-to-end/haproxy.test.ts runs this. */
  haproxy: (code) =>
    expect(code).toBe(pageAt('docs/proxies.md').fences.find(({ language }) => language === 'haproxy').code),

  /** test/cli/check.long.ts runs this. */
  apache: (code) =>
    expect(code).toBe(pageAt('docs/proxies.md').fences.find(({ language }) => language === 'apache').code),

  /** A systemd unit. `verify` only warns of a key or value that it does not know. */
  async ini(code) {
    const analyze = await requireBinary('systemd-analyze', 'systemd');
    expect(run('sh', ['-c', '"$0" verify "$1" 2>&1', analyze, save('fanwire.service', code)])).not.toContain(
      'fanwire.service',
    );
    loadCommandLines(/^ExecStart=\S+ (.*)/m.exec(code)[1]);
  },
};

const snippets = pages.flatMap(({ fences }) => fences).filter(({ language }) => language !== 'text');

test.each(snippets.map((snippet) => [`${snippet.path}:${snippet.line}`, snippet]))(
  '%s is valid',
  async (_, { language, code }) => {
    expect(Object.keys(CHECKS), 'name the language, or "text" for plain output').toContain(language);
    await CHECKS[language](code);
  },
);
