// Runs the fixtures on the built package in Node 20, 22 and 24, Bun, Deno and headless Chromium.
// The runtimes come from npm, into a temporary folder. Chromium must be on the PATH, or named by CHROMIUM.
import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { buildSync } from 'esbuild';

const scratch = mkdtempSync(join(tmpdir(), 'framewright-runtimes-'));
const run = (program, words, options) =>
  execFileSync(program, words, { encoding: 'utf8', stdio: 'pipe', timeout: 300_000, ...options });
const text = readdirSync('fixtures')
  .filter((name) => name.endsWith('.jsonl'))
  .map((name) => readFileSync(`fixtures/${name}`, 'utf8'))
  .join('');
const lines = text.trim().split('\n');
// A browser has no zlib for the compressed ones.
const compressed = lines.filter((line) => JSON.parse(line).options?.deflate).length;
const expectedIn = (name) =>
  `${lines.length - (name.startsWith('chromium') ? compressed : 0)} fixtures passed`;

// The comparison of the two drivers, on the built package. Only the table of protocols comes from the source.
const bothDrivers = join(scratch, 'both-drivers.mjs');
// Only the reading of files needs Node, and the fixtures are given as text.
const noFiles = join(scratch, 'no-files.cjs');
writeFileSync(noFiles, '');
const withoutNode = { 'node:fs': noFiles, 'node:url': noFiles, 'node:zlib': noFiles };
buildSync({
  entryPoints: ['test/support/both-drivers.ts'],
  bundle: true,
  format: 'esm',
  outfile: bothDrivers,
  alias: {
    ...withoutNode,
    framewright: resolve('dist/index.js'),
    'framewright/testing': resolve('dist/testing.js'),
  },
  tsconfigRaw: {},
  logLevel: 'error',
});

const program = join(scratch, 'fixtures.mjs');
writeFileSync(
  program,
  `import { checkFixture, parseFixtures } from ${JSON.stringify(resolve('dist/testing.js'))};
  import { checkBothDrivers } from './both-drivers.mjs';
  const fixtures = parseFixtures(${JSON.stringify(text)}).filter(({ options }) => !(globalThis.document && options?.deflate));
  let result = fixtures.length + ' fixtures passed';
  try { for (const fixture of fixtures) checkFixture(fixture), checkBothDrivers(fixture); } catch (error) { result = error.message; }
  if (globalThis.document) document.body.textContent = result; else console.log(result);`,
);

/** These packages fetch their binary as a dependency, and put it in place by an install script. */
function fromNpm(name, version, ...words) {
  const folder = join(scratch, `${name}-${version}`);
  mkdirSync(folder);
  writeFileSync(join(folder, 'package.json'), '{}');
  run('npm', ['install', '--no-audit', '--no-fund', `${name}@${version}`], { cwd: folder });
  const binary = join(folder, 'node_modules/.bin', name);
  const env = { ...process.env, DENO_NO_UPDATE_CHECK: '1', DO_NOT_TRACK: '1' };
  return [
    `${name} ${/\d[\d.]+/.exec(run(binary, ['--version'], { env }))}`,
    run(binary, [...words, program], { env }),
  ];
}

function inChromium() {
  buildSync({
    entryPoints: [program],
    bundle: true,
    outfile: join(scratch, 'page.js'),
    alias: withoutNode,
    logLevel: 'error',
  });
  writeFileSync(join(scratch, 'page.html'), '<meta charset="utf-8"><body><script src="page.js"></script>');
  const binary = process.env.CHROMIUM ?? 'chromium';
  const flags = [
    'headless',
    'disable-gpu',
    'disable-quic',
    'no-first-run',
    'disable-background-networking',
    'disable-component-update',
    'disable-sync',
    'dump-dom',
  ];
  flags.push(
    `user-data-dir=${join(scratch, 'profile')}`,
    ...(process.getuid?.() === 0 ? ['no-sandbox'] : []),
  );
  const page = run(binary, [
    ...flags.map((flag) => `--${flag}`),
    pathToFileURL(join(scratch, 'page.html')).href,
  ]);
  return [`chromium ${/\d[\d.]+/.exec(run(binary, ['--version']))}`, /<body>(.*)<\/body>/s.exec(page)[1]];
}

try {
  const runtimes = [
    ...[20, 22, 24].map((version) => () => fromNpm('node', version)),
    () => fromNpm('bun', 1),
    () => fromNpm('deno', 2, 'run'),
    inChromium,
  ];
  for (const check of runtimes) {
    const [name, result] = check();
    console.log(`${name}: ${result.trim()}`);
    if (result.trim() !== expectedIn(name)) process.exitCode = 1;
  }
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
