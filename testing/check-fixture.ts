import { fromByteString } from '../buffer/byte-string.js';
import { viewOf } from '../buffer/bytes.js';
import { type CodecModule, isCodecModule, sideNamed } from '../protocols/codec-module.js';
import { makePipeline, type PipelineFactory } from '../protocols/table.js';
import { quote, quoteText } from '../support/escape.js';
import { callback, type Options, optional, readOptions } from '../support/options.js';
import { type Decoded, record } from './decode-records.js';
import { firstDifference } from './difference.js';
import type { Fixture } from './fixture-format.js';
import { isRecordType } from './records.js';

/** How fixtures are run. */
export interface FixtureOptions {
  /** Makes the pipeline under test, from a fixture's `options`. Default: the built-in one that the fixture names. */
  pipeline?: PipelineFactory | undefined;
  /** The module that `--codec` took. It reads the fixtures whose protocol ends in `-client` or `-server`. */
  codec?: CodecModule | undefined;
}

export const FIXTURE_OPTIONS: Options<FixtureOptions, 'pipeline' | 'codec'> = {
  pipeline: callback(),
  codec: optional('a module that exports the functions client and server', isCodecModule),
};

// Every cut of a long input would take quadratic time.
const LONGEST_CUT_EVERYWHERE = 16 * 1024;
const LONGEST_FED_BYTEWISE = 256 * 1024;
const BYTES_FOR_SAMPLED_CUTS = 16 * 2 ** 20;

/** Cuts bytes into reads of the given sizes, which repeat. With no sizes there is one read. */
export function cutInto(bytes: Uint8Array, sizes: readonly number[]): Uint8Array[] {
  if (!sizes.every((size) => size >= 1 && Number.isInteger(size)))
    throw new RangeError('Every size of a read must be a whole number from 1');
  const reads: Uint8Array[] = [];
  for (let at = 0; at < bytes.length; at += reads[reads.length - 1].length) {
    reads.push(
      viewOf(bytes, at, Math.min(bytes.length, at + (sizes[reads.length % sizes.length] ?? bytes.length))),
    );
  }
  return reads;
}

export function* everyCut(bytes: Uint8Array): Generator<[description: string, sizes: number[]]> {
  const { length } = bytes;
  yield ['whole', []];
  const stride =
    length <= LONGEST_CUT_EVERYWHERE ? 1 : Math.ceil(length / Math.max(4, BYTES_FOR_SAMPLED_CUTS / length));
  for (let at = stride; at < length; at += stride) {
    yield [
      `cut in two at byte ${at}, between ${quote(bytes, Math.max(0, at - 12), at)} and ${quote(bytes, at, Math.min(length, at + 12))}`,
      [at, length],
    ];
  }
  yield length <= LONGEST_FED_BYTEWISE ? ['byte by byte', [1]] : ['in reads of 997 bytes', [997]];
}

function codesOf({ errors }: Decoded): string[] {
  return errors.map(({ code }) => code);
}

export function expectationOf({ records, errors }: Decoded): Pick<Fixture, 'expect' | 'error'> {
  return { expect: records, error: errors[0]?.kind };
}

/** How a result differs from what a fixture expects, or undefined if it does not. */
export function mismatch(
  { expect, error, errors: codes }: Pick<Fixture, 'expect' | 'error' | 'errors'>,
  decoded: Decoded,
): string | undefined {
  // The codes say more than the kind, which may then be left out.
  const kind = codes ? (error ?? decoded.errors[0]?.kind) : error;
  const actual = { ...expectationOf(decoded), errors: codes && codesOf(decoded) };
  const difference = firstDifference({ expect, error: kind, errors: codes }, actual);
  const errors = decoded.errors
    .slice(0, 3)
    .map(({ message, code, offset }) => `\n  it raised: ${message} (${code}, offset ${offset})`);
  return difference && difference + errors.join('');
}

/** How the errors of a cut stream differ from those of the whole, or undefined if they do not. */
export function otherErrors(whole: Decoded, cut: Decoded): string | undefined {
  const [expected, actual] = [whole, cut].map((each) => ({ errors: codesOf(each) }));
  return firstDifference(expected, actual);
}

function run(
  fixture: Fixture,
  reads: Uint8Array[],
  options: FixtureOptions | undefined,
  isStrict = false,
): Decoded {
  const { pipeline, codec } = readOptions('checkFixture', FIXTURE_OPTIONS, options);
  const side = sideNamed(fixture.protocol);
  const source = codec && side ? codec[side]() : makePipeline(pipeline ?? fixture.protocol, fixture.options);
  return record(source, reads, isStrict);
}

/**
 * Runs a fixture whole, cut in two at every boundary, and byte by byte. It throws at the first result that
 * differs from the fixture's, naming the cut and the difference.
 */
export function checkFixture(fixture: Fixture, options?: FixtureOptions): void {
  const title = `Fixture ${quoteText(fixture.name)}`;
  if (fixture.expect?.some((record) => !isRecordType(record?.type))) {
    throw new TypeError(`${title} must expect records, not messages: convert them with toRecord`);
  }
  if (!fixture.expect)
    throw new Error(
      `${title} has no "expect" yet: run the tests once with FRAMEWRIGHT_UPDATE=1 to record it`,
    );
  const bytes = fromByteString(fixture.input);
  let whole: Decoded | undefined;
  for (const [cut, sizes] of everyCut(bytes)) {
    let difference: string | undefined;
    try {
      const decoded = run(fixture, cutInto(bytes.slice(), sizes), options);
      whole ??= decoded;
      difference = mismatch(fixture, decoded) ?? otherErrors(whole, decoded);
    } catch (cause) {
      throw new Error(`${title}, ${cut}, threw ${cause}`, { cause });
    }
    if (difference) throw new Error(`${title}, ${cut}, differs ${difference}`);
  }
}

/** The fixture, expecting what its input gives now when it is read whole. */
export function recordFixture(fixture: Fixture, options?: FixtureOptions): Fixture {
  const decoded = run(fixture, [fromByteString(fixture.input)], options, true);
  return { ...fixture, ...expectationOf(decoded), ...(fixture.errors && { errors: codesOf(decoded) }) };
}
