import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { compile } from '../support/compile.js';
import { run } from '../support/programs.js';

// Every `ts` block is compiled against the built package. Each is also run, unless it is marked `ts no-run`;
// its lines of `// => text` are what it must print. Blocks marked `ts file=NAME` are files for other blocks.

const PAGES = [
  'README.md',
  'CONTRIBUTING.md',
  'ARCHITECTURE.md',
  ...readdirSync('docs')
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];
const FOLDER = '.docs-blocks';

const blocks = PAGES.flatMap((page) =>
  [...readFileSync(page, 'utf8').matchAll(/^```ts([^\n]*)\n(.*?)^```/gms)].map(([, marks, code], index) => ({
    name: `${page}, block ${index + 1}`,
    file: join(FOLDER, /file=(\S+)/.exec(marks)?.[1] ?? `${page.replace(/\W/g, '-')}-${index + 1}.ts`),
    isRun: marks === '',
    code,
  })),
);

test('the code of the docs compiles, and does what it says', async ({ onTestFinished }) => {
  mkdirSync(FOLDER, { recursive: true });
  onTestFinished(() => rmSync(FOLDER, { recursive: true }));
  for (const { file, code } of blocks) writeFileSync(file, code);
  expect(compile(blocks.map(({ file }) => file))).toEqual([]);

  const runnable = blocks.filter(({ isRun }) => isRun);
  expect(runnable.length).toBeGreaterThan(15);
  for (const { name, file, code } of runnable) {
    const stdout = [...code.matchAll(/\/\/ => (.*\n)/g)].map(([, line]) => line).join('');
    expect
      .soft(
        await run(process.execPath, [file.replace(/\.ts$/, '.js')], { env: { FORCE_COLOR: undefined } }),
        name,
      )
      .toEqual({ stdout, stderr: '', code: 0 });
  }
}, 180_000);

test('links lead somewhere, and the README lists every page', () => {
  const links = PAGES.flatMap((page) =>
    [...readFileSync(page, 'utf8').matchAll(/\]\((?!https?:|#)([^)#\s]+)/g)].map(([, target]) =>
      join(dirname(page), target),
    ),
  );
  expect(links.filter((path) => !existsSync(path))).toEqual([]);
  expect(PAGES.slice(1).filter((page) => !readFileSync('README.md', 'utf8').includes(`(${page})`))).toEqual(
    [],
  );
});

test('the page of errors has every code, and no other', () => {
  const code = readdirSync('dist')
    .filter((name) => name.endsWith('.js'))
    .map((name) => readFileSync(`dist/${name}`, 'utf8'))
    .join();
  const KINDS =
    /\.(request|response|content|end|switch|secure|head|frame|heart-beat|hidden|simple|error|integer|bignum|double|boolean|null|bulk|verbatim|array|set|push|map|text|binary|ping|pong|close|open|violation|event|comment|value)(-(head|end|stream|value|error))?$|aggregate-(head|end)/;
  const codesIn = (text, pattern) =>
    [...new Set([...text.matchAll(pattern)].map(([, found]) => found))]
      .filter((found) => !KINDS.test(found))
      .sort();
  const PREFIXES =
    '(?:http|redis|stomp|frame|decoder|aggregator|channel|tls|websocket|capture|sse|json|text|content-length)\\.[a-z][a-z0-9-]*';
  expect(codesIn(readFileSync('docs/errors.md', 'utf8'), new RegExp(`^\\| \`(${PREFIXES})\``, 'gm'))).toEqual(
    codesIn(code, new RegExp(`"(${PREFIXES})"`, 'g')),
  );
});
