import fc from 'fast-check';
import { readLatin1, utf8Bytes } from '../../buffer/text.js';
import { COMMANDS, type StompVersion } from '../../codecs/stomp/grammar.js';
import type { MessageRecord } from '../records.js';
import { byteStrings, type Sample, type Speller, spelt, textOf } from './spelling.js';

type Frame = Extract<MessageRecord, { type: 'frame' }>;

const UNITS = [
  'a',
  'b',
  'queue',
  '/',
  ' ',
  '\t',
  ':',
  '\\',
  'n',
  'c',
  '\n',
  '\r',
  'é',
  '😀',
  '\ufeff',
  '\ufffd',
];

function isUnescaped(command: string, version: StompVersion): boolean {
  return version === '1.0' || /^(CONNECT|CONNECTED|STOMP)$/.test(command);
}

export function frameRecords(version: StompVersion): fc.Arbitrary<Frame> {
  const pairs = fc.array(fc.tuple(textOf(UNITS, 1, 4), textOf(UNITS, 0, 6)), { maxLength: 4 });
  return fc
    .tuple(fc.constantFrom(...COMMANDS), pairs, byteStrings, fc.boolean())
    .map(([command, given, content, isCounted]) => {
      const headers = given.map(([name, value]): [string, string] =>
        isUnescaped(command, version)
          ? [name.replace(/[\r\n:]/g, '-'), value.replace(/[\r\n]/g, '-')]
          : [name, value],
      );
      const body = /^(SEND|MESSAGE|ERROR)$/.test(command) ? content : '';
      if (command === 'CONNECTED') headers.push(['version', version]);
      if (isCounted || body.includes('\0')) headers.push(['content-length', String(body.length)]);
      return { type: 'frame', command, headers, body };
    });
}

function spellFrame({ command, headers, body }: Frame, version: StompVersion, speller: Speller): string {
  const lineEnd = (): string => (version === '1.2' ? speller.pick('\n', '\n', '\r\n') : '\n');
  const spell = (text: string, colon: string): string => {
    const carriageReturn = version === '1.1' ? speller.pick('\r', '\\r') : '\\r';
    const escapes: Record<string, string> = { '\\': '\\\\', '\n': '\\n', '\r': carriageReturn, ':': colon };
    return readLatin1(
      utf8Bytes(isUnescaped(command, version) ? text : text.replace(/[\\\n\r:]/g, (unit) => escapes[unit])),
    );
  };
  const lines = headers.map(
    ([name, value]) => `${spell(name, '\\c')}:${spell(value, speller.pick('\\c', ':'))}${lineEnd()}`,
  );
  return `${command}${lineEnd()}${lines.join('')}${lineEnd()}${body}\0${speller.pick('', '\n', '\r\n\n')}`;
}

function samplesOf(version: StompVersion): fc.Arbitrary<Sample> {
  return spelt(fc.array(frameRecords(version), { minLength: 1, maxLength: 3 }), (expect, speller) => ({
    options: { version },
    input: expect.map((frame) => spellFrame(frame, version, speller)).join(''),
    expect,
  }));
}

export const frameSamples: fc.Arbitrary<Sample> = fc.oneof(
  samplesOf('1.2'),
  samplesOf('1.1'),
  samplesOf('1.0'),
);
