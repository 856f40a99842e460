import { readFileSync, realpathSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { readStrictUtf8 } from '../buffer/text.js';
import { flag, readOptions } from '../support/options.js';
import { checkFixture, FIXTURE_OPTIONS, type FixtureOptions, recordFixture } from './check-fixture.js';
import { firstDifference } from './difference.js';
import { type Fixture, type FixtureLine, formatFixture, parseLines } from './fixture-format.js';

function decodeFile(bytes: Uint8Array, path: string): string {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return new TextDecoder('utf-16le').decode(bytes);
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return new TextDecoder('utf-16be').decode(bytes);
  const text = readStrictUtf8(bytes);
  if (text !== undefined && !text.includes('\0')) return text;
  const line =
    new TextDecoder()
      .decode(bytes)
      .split('\n')
      .findIndex((each) => /[\0\ufffd]/.test(each)) + 1;
  throw new Error(`${path}:${line}: the file is not UTF-8; save it as UTF-8`);
}

function pathOf(file: string | URL): string {
  return typeof file === 'string' ? file : fileURLToPath(file);
}

function readLines(file: string | URL): FixtureLine[] {
  return parseLines(decodeFile(readFileSync(file), pathOf(file)), pathOf(file));
}

function atPlace<Result>(place: string, action: () => Result): Result {
  try {
    return action();
  } catch (error) {
    throw new Error(`${place}: ${(error as Error).message}`, { cause: (error as Error).cause });
  }
}

/** Reads a fixture file. A broken one is reported by file and line. */
export function loadFixtures(file: string | URL): Fixture[] {
  return readLines(file).flatMap(({ fixture }) => fixture ?? []);
}

/**
 * Rewrites the expectations in a fixture file from current output, and returns the names of those that
 * changed. If any output depends on the cut, it throws and leaves the file as it was.
 */
export function updateFixtures(file: string | URL, options?: FixtureOptions): string[] {
  const changed: string[] = [];
  const lines = readLines(file).map(({ text, place, fixture }) => {
    if (!fixture) return text;
    const recorded = atPlace(place, () => recordFixture(fixture, options));
    atPlace(place, () => checkFixture(recorded, options));
    if (firstDifference(fixture, recorded) === undefined) return text;
    changed.push(fixture.name);
    return formatFixture(recorded);
  });
  if (changed.length === 0) return changed;
  const path = realpathSync(file);
  const draft = `${path}.${process.pid}.tmp`;
  writeFileSync(draft, lines.join('\n'), { mode: statSync(path).mode });
  renameSync(draft, path);
  return changed;
}

/**
 * Declares one test for each fixture of a file, with vitest's `test` or any other runner's. With `update`, which
 * defaults to whether FRAMEWRIGHT_UPDATE is 1, it first rewrites the expectations.
 *
 * @example
 * testFixtures('fixtures/orders.jsonl', test, { pipeline: orderPipeline });
 */
export function testFixtures(
  file: string | URL,
  test: (name: string, run: () => void) => unknown,
  options?: FixtureOptions & { update?: boolean | undefined },
): void {
  const rules = { ...FIXTURE_OPTIONS, update: flag(process.env.FRAMEWRIGHT_UPDATE === '1') };
  const { update, ...subject } = readOptions('testFixtures', rules, options);
  if (update) updateFixtures(file, subject);
  const lines = readLines(file);
  if (!lines.some(({ fixture }) => fixture)) throw new Error(`${pathOf(file)} has no fixtures`);
  for (const { place, fixture } of lines) {
    if (fixture) test(fixture.name, () => atPlace(place, () => checkFixture(fixture, subject)));
  }
}
