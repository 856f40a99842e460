import { type ByteString, isByteString } from '../buffer/byte-string.js';
import type { CodecErrorKind } from '../pipeline/codec-error.js';
import type { CodecOptions } from '../protocols/protocol.js';
import { escapeText, quote } from '../support/escape.js';
import { type Option, oneOf, optional, readOptions, required } from '../support/options.js';
import { stringify } from './json.js';
import { isRecordType, type MessageRecord } from './records.js';

/** One golden case: a line of a fixture file, in format version 1. */
export interface Fixture {
  /** The format's version. A line without one is version 1. */
  version?: 1 | undefined;
  name: string;
  /** A built-in protocol, or any name for one of your own. */
  protocol: string;
  options?: CodecOptions | undefined;
  /** One character, U+0000 to U+00FF, for each byte. */
  input: ByteString;
  /** Every whole message that is delivered. Leave it out to have it recorded. */
  expect?: MessageRecord[] | undefined;
  /** The kind of the first error. */
  error?: CodecErrorKind | undefined;
  /** The code of every error, in order. It is checked, and kept up to date, where it is given. */
  errors?: string[] | undefined;
  why?: string | undefined;
}

const isObject = (value: unknown): boolean =>
  typeof value === 'object' && value !== null && !Array.isArray(value);
const name: Option<unknown> = required(
  optional('a string that is not empty', (value) => typeof value === 'string' && value !== ''),
);

const FIELDS = {
  version: oneOf(1),
  name,
  protocol: name,
  options: optional('an object', isObject),
  input: required(optional('a string of one character, U+0000 to U+00FF, for each byte', isByteString)),
  expect: optional(
    'a list of records, each of a known type',
    (value) => Array.isArray(value) && value.every((record) => isRecordType(record?.type)),
  ),
  error: oneOf('malformed', 'too-long', 'truncated'),
  errors: optional(
    'a list of codes',
    (value) => Array.isArray(value) && value.every((code) => typeof code === 'string'),
  ),
  why: optional('a string', (value) => typeof value === 'string'),
};

/** A line of a file, with its fixture unless it is blank. */
export interface FixtureLine {
  readonly text: string;
  readonly place: string;
  readonly fixture: Fixture | undefined;
}

function parseLine(text: string): Fixture {
  const fixture = JSON.parse(text);
  if (!isObject(fixture)) throw new Error('expected one JSON object on each line');
  if (fixture.version > 1) throw new Error(`format version ${fixture.version} needs a newer framewright`);
  readOptions('a fixture', FIELDS, fixture);
  return fixture;
}

export function parseLines(text: string, source: string): FixtureLine[] {
  const seen = new Map<string, number>();
  return text.split(/\r\n|\n|\r/).map((raw, index) => {
    // Files that were joined can have a BOM at the start of any line.
    const line = raw.replace(/^\ufeff/, '');
    const place = `${source}:${index + 1}`;
    if (line.trim() === '') return { text: line, place, fixture: undefined };
    try {
      const fixture = parseLine(line);
      if (seen.has(fixture.name))
        throw new Error(`the name ${quote(fixture.name)} is also on line ${seen.get(fixture.name)}`);
      seen.set(fixture.name, index + 1);
      return { text: line, place, fixture };
    } catch (error) {
      const message = (error as Error).message.replace(/\boption(s?)\b(?= "| are)/g, 'field$1');
      throw new Error(
        `${place}: ${error instanceof SyntaxError ? 'not JSON (each line must be one whole fixture): ' : ''}${escapeText(message)}`,
      );
    }
  });
}

/** Parses the text of a fixture file. A broken line is reported as `source:line`. */
export function parseFixtures(text: string, source = 'fixtures'): Fixture[] {
  return parseLines(text, source).flatMap(({ fixture }) => fixture ?? []);
}

/** A fixture as one line of a fixture file. */
export function formatFixture({
  version,
  name,
  protocol,
  options,
  input,
  expect,
  error,
  errors,
  why,
}: Fixture): string {
  return stringify({ version, name, protocol, options, input, expect, error, errors, why });
}
