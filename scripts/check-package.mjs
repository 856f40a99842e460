// Checks the package as users get it: linted, then installed outside the checkout from a tarball and from git.
import { deepStrictEqual } from 'node:assert';
import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';

const run = (program, words, options) => execFileSync(program, words, { encoding: 'utf8', ...options });

const PROGRAM = `
const server = await listen({ port: 0 }, () =>
  fw.pipeline()
    .add(new fw.HttpServerCodec())
    .add(new fw.HttpObjectAggregator())
    .add(new fw.DispatchHandler((request) => fw.httpResponse({ body: request.text() }))));
const reply = await fetch('http://127.0.0.1:' + server.port, { method: 'POST', body: 'echo' });
const { errors } = decodeRecords('resp', ['?']);
console.log(await reply.text(), errors[0] instanceof fw.CodecError);
await server.close();`;

const PROGRAMS = {
  'use.mjs': `import * as fw from 'framewright'; import { listen } from 'framewright/node';
    import { decodeRecords } from 'framewright/testing'; ${PROGRAM}`,
  'use.cjs': `const fw = require('framewright'); const { listen } = require('framewright/node');
    const { decodeRecords } = require('framewright/testing'); (async () => { ${PROGRAM} })();`,
};

function checkInstall(folder, source) {
  mkdirSync(folder);
  writeFileSync(join(folder, 'package.json'), '{}');
  run('npm', ['install', '--no-audit', '--no-fund', '--loglevel=error', source], { cwd: folder });
  const installed = readdirSync(join(folder, 'node_modules')).filter((name) => !name.startsWith('.'));
  deepStrictEqual(installed, ['framewright'], 'it must bring no other package');
  for (const [name, text] of Object.entries(PROGRAMS)) {
    writeFileSync(join(folder, name), text);
    deepStrictEqual(run(process.execPath, [name], { cwd: folder }), 'echo true\n');
  }
  const printed = run(join(folder, 'node_modules/.bin/framewright'), ['decode', 'resp', '--json'], {
    input: ':1\r\n',
  });
  deepStrictEqual(printed, '{"type":"integer","value":"1"}\n');
  console.log(
    `Installed from ${source.startsWith('git') ? 'git' : 'a tarball'}, the library and the command work.`,
  );
}

/** Compiles a library that uses the installed package, with the settings that libraries have. */
function checkTypes(folder) {
  mkdirSync(join(folder, 'node_modules/@types'));
  for (const name of ['@types/node', 'undici-types', 'fast-check', 'pure-rand'])
    cpSync(`node_modules/${name}`, join(folder, 'node_modules', name), { recursive: true });
  const source = readFileSync('test/package/consumer.ts', 'utf8');
  writeFileSync(join(folder, 'consumer.mts'), source);
  // CommonJS has no await at the top.
  writeFileSync(join(folder, 'consumer.cts'), source.replace(/await (.*);/, '$1 as unknown as fw.Channel;'));
  const flags =
    '--strict --declaration --exactOptionalPropertyTypes --module nodenext --target es2022 --lib es2023,dom --types node --outDir out';
  run(resolve('node_modules/.bin/tsc'), [...flags.split(' '), 'consumer.mts', 'consumer.cts'], {
    cwd: folder,
    stdio: 'inherit',
  });
  console.log('Its types work with declarations, the DOM library and exact optional properties.');
}

const scratch = mkdtempSync(join(tmpdir(), 'framewright-package-'));
try {
  run('npm', ['pack', '--loglevel=error', '--pack-destination', scratch]);
  const tarball = join(scratch, readdirSync(scratch)[0]);
  run('npx', ['publint', '--strict', tarball], { stdio: 'inherit' });
  run('npx', ['attw', '--profile', 'node16', '--format', 'ascii', tarball], { stdio: 'inherit' });
  checkInstall(join(scratch, 'from-tarball'), tarball);
  checkTypes(join(scratch, 'from-tarball'));
  checkInstall(
    join(scratch, 'from-git'),
    `git+${pathToFileURL(resolve('.'))}#${run('git', ['rev-parse', 'HEAD']).trim()}`,
  );
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
