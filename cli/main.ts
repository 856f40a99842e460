#!/usr/bin/env node
import { version } from '../package.json';
import { escapeText, quote } from '../support/escape.js';
import { UsageError } from './arguments.js';
import { decode } from './decode.js';
import { help } from './help.js';
import { tap } from './tap.js';
import { print, watchOutput } from './terminal.js';

async function run(words: string[]): Promise<number> {
  const [command, ...rest] = words;
  const flags = words.includes('--') ? words.slice(0, words.indexOf('--')) : words;
  if (command === 'help' || flags.includes('--help') || flags.includes('-h')) await print(help());
  else if (command === '--version') await print(`${version}\n`);
  else if (command === 'decode') return decode(rest);
  else if (command === 'tap') return tap(rest);
  else
    throw new UsageError(
      `${command === undefined ? 'Give a command' : `There is no command ${quote(command)}`}: decode or tap`,
    );
  return 0;
}

watchOutput();
run(process.argv.slice(2)).then(
  (code) => {
    process.exitCode = code;
  },
  (error: Error) => {
    const isUsage = error instanceof UsageError;
    console.error(
      '%s',
      `framewright: ${escapeText(error.message)}${isUsage ? '\nRun framewright --help for usage.' : ''}`,
    );
    process.exitCode = isUsage ? 2 : 1;
  },
);
