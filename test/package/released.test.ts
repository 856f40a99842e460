import { readFileSync, rmSync } from 'node:fs';
import { resolve } from 'node:path';
import * as fw from 'framewright';
import * as node from 'framewright/node';
import { expect, test } from 'vitest';
import { compile } from '../support/compile.js';
import { framewright, run } from '../support/programs.js';

// The files in released/ say what each release had. They are never edited.

const RELEASES = ['37a4cb1', 'ece70bd'];
const read = (file) => readFileSync(`test/package/${file}`, 'utf8');
const linesOf = (file) => read(file).trim().split('\n');
const ofAll = (file) => [...new Set(RELEASES.flatMap((release) => linesOf(`released/${release}/${file}`)))];
const PROGRAMS = [...RELEASES.map((release) => `${release}/program`), '37a4cb1/habits'];

test('programs that use each released export compile and run', async ({ onTestFinished }) => {
  const source = PROGRAMS.map((name) => read(`released/${name}.ts`)).join();
  const unused = ofAll('names.txt')
    .map((line) => line.replace('index', 'fw').replace(': ', '.').split(' ')[0])
    .filter((name) => !new RegExp(`\\b${name}\\b`).test(source));
  expect(unused).toEqual([]);

  const [rootDir, outDir] = [resolve('test/package/released'), '.released-program'];
  onTestFinished(() => rmSync(outDir, { recursive: true, force: true }));
  expect(
    compile(
      PROGRAMS.map((name) => `${rootDir}/${name}.ts`),
      { rootDir, outDir },
    ),
  ).toEqual([]);
  const results = PROGRAMS.map((name) =>
    run(process.execPath, [`${outDir}/${name}.js`], { env: { FORCE_COLOR: undefined } }),
  );
  expect(await Promise.all(results)).toEqual(
    PROGRAMS.map(() => ({ stdout: 'All is as it was.\n', stderr: '', code: 0 })),
  );
});

test('names are only added to', () =>
  expect(linesOf('names.snapshot.txt')).toEqual(expect.arrayContaining(ofAll('names.txt'))));

test('flags are only added to', async () => {
  const flags = (await framewright(['--help'])).stdout.match(/--[a-z-]+/g);
  expect(flags).toEqual(expect.arrayContaining(ofAll('flags.txt')));
});

test.each(ofAll('options.txt').map((line) => line.split(/:? /)))(
  'the options of %s are only added to',
  async (name, ...options) => {
    const made = { ...fw, ...node }[name];
    const wrong = { unknown: 1, ...(/^http.*Stream$/.test(name) && { body: new ReadableStream() }) };
    // A misspelt option is answered with the list of those that there are.
    const given = /^(Dispatch|Fetch|WebSocketServer)/.test(name)
      ? [() => {}, wrong]
      : /^(attach|to)/.test(name)
        ? [...(name.startsWith('to') ? [] : [{}]), fw.pipeline(), wrong]
        : [wrong];
    const error = await (async () => (/^[A-Z]/.test(name) ? new made(...given) : made(...given)))().catch(
      (thrown) => thrown,
    );
    expect(error.message.split('its options are: ')[1].split(', ')).toEqual(expect.arrayContaining(options));
  },
);
