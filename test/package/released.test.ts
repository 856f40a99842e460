import { readFileSync, rmSync } from 'node:fs';
import { resolve } from 'node:path';
import * as fw from 'framewright';
import * as node from 'framewright/node';
import { expect, test } from 'vitest';
import { compile } from '../support/compile.js';
import { framewright, run } from '../support/programs.js';

// The files in released/ say what the first release had. They are never edited.

const PROGRAM = 'test/package/released/program.ts';
const linesOf = (file) => readFileSync(`test/package/${file}`, 'utf8').trim().split('\n');
const released = linesOf('released/names.txt');

test('a program that uses each released export compiles and runs', async ({ onTestFinished }) => {
  const source = readFileSync(PROGRAM, 'utf8');
  const unused = released
    .map((line) => line.replace('index', 'fw').replace(': ', '.').split(' ')[0])
    .filter((name) => !new RegExp(`\\b${name}\\b`).test(source));
  expect(unused).toEqual([]);

  const outDir = '.released-program';
  onTestFinished(() => rmSync(outDir, { recursive: true, force: true }));
  expect(compile([PROGRAM], { rootDir: resolve('test/package/released'), outDir })).toEqual([]);
  expect(await run(process.execPath, [`${outDir}/program.js`], { env: { FORCE_COLOR: undefined } })).toEqual({
    stdout: 'All is as it was.\n',
    stderr: '',
    code: 0,
  });
});

test('names are only added to', () =>
  expect(linesOf('names.snapshot.txt')).toEqual(expect.arrayContaining(released)));

test('flags are only added to', async () => {
  const flags = (await framewright(['--help'])).stdout.match(/--[a-z-]+/g);
  expect(flags).toEqual(expect.arrayContaining(linesOf('released/flags.txt')));
});

test.each(linesOf('released/options.txt').map((line) => line.split(/:? /)))(
  'the options of %s are only added to',
  async (name, ...options) => {
    const made = { ...fw, ...node }[name];
    const wrong = { unknown: 1, ...(/^http.*Stream$/.test(name) && { body: new ReadableStream() }) };
    // A misspelt option is answered with the list of those that there are.
    const given = /^(Dispatch|Fetch)/.test(name)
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
