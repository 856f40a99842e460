import fc from 'fast-check';
import { badDataOf } from '../../buffer/byte-reader.js';
import { fromByteString } from '../../buffer/byte-string.js';
import { type Bytes, concat } from '../../buffer/bytes.js';
import { readLatin1, toBytes } from '../../buffer/text.js';
import { EmbeddedChannel } from '../../channel/embedded-channel.js';
import { type PipelineOf, pipelineOf } from '../../pipeline/pipeline.js';
import type { CodecOptions } from '../../protocols/protocol.js';
import {
  isProtocolName,
  makePipeline,
  type PipelineFactory,
  type ProtocolName,
} from '../../protocols/table.js';
import {
  callback,
  integer,
  type Options,
  optional,
  readOptions,
  withoutDefault,
} from '../../support/options.js';
import { cutInto, expectationOf, mismatch, otherErrors } from '../check-fixture.js';
import { type Decoded, decodeRecords, Recorder, record } from '../decode-records.js';
import { firstDifference } from '../difference.js';
import { type Fixture, formatFixture } from '../fixture-format.js';
import { fromRecord, toRecord } from '../records.js';
import { cuts, damaged, withDamage } from './arbitraries.js';
import { allSamples, BUILT_IN } from './built-in.js';
import { otherClass } from './classes.js';
import { checkHeldBytes, flooded, repeating, withFlood } from './floods.js';
import type { Trial } from './trial.js';

/** A codec of your own, for `codecProperties`. It needs at least one of `messages`, `sequences` and `inputs`. */
export interface CodecUnderTest {
  /** The `protocol` of the fixture lines that counterexamples print. Default `'custom'`. */
  protocol?: string | undefined;
  /** Makes a new pipeline: decoders and aggregators, and encoders if `messages` is given. */
  pipeline: PipelineFactory;
  /** Valid messages. They are encoded to make valid input, and add the `roundTrip` property. */
  messages?: fc.Arbitrary<unknown> | undefined;
  /** Like `messages`, for a protocol in which order matters: each is a whole list that is valid as it stands. */
  sequences?: fc.Arbitrary<readonly unknown[]> | undefined;
  /** Valid streams of bytes, each with at least one message. They add the `inputsAreValid` property. */
  inputs?: fc.Arbitrary<Uint8Array> | undefined;
  /** Makes a frame of a payload. `inputs` are then payloads, and are damaged before it, so that damage gets past a checksum. */
  wrap?: ((payload: Bytes) => Uint8Array) | undefined;
  /** The most that the pipeline may hold between reads. It adds the `heldBytesWithinLimit` property. */
  maxHeldBytes?: number | undefined;
}

/** Properties by name, each for `fc.assert`. */
export type CodecProperties = Record<string, fc.IProperty<[unknown]>>;

const isArbitrary = (value: unknown): boolean =>
  typeof (value as fc.Arbitrary<unknown> | null)?.generate === 'function';

const OPTIONS: Options<CodecUnderTest, keyof CodecUnderTest> = {
  protocol: optional('a name', (value) => typeof value === 'string'),
  pipeline: callback() as never,
  messages: optional('a fast-check arbitrary', isArbitrary),
  sequences: optional('a fast-check arbitrary', isArbitrary),
  inputs: optional('a fast-check arbitrary', isArbitrary),
  wrap: callback(),
  maxHeldBytes: withoutDefault(integer(0)),
};

interface Subject {
  readonly protocol: string;
  readonly codec: ProtocolName | PipelineFactory;
  readonly valid: fc.Arbitrary<Trial>;
  readonly encoded: fc.Arbitrary<Trial> | undefined;
  readonly limited: fc.Arbitrary<Trial> | undefined;
  /** The user's own streams, and those whose payloads are damaged inside good frames. */
  readonly given?: fc.Arbitrary<Trial> | undefined;
  readonly damagedInside?: fc.Arbitrary<Trial> | undefined;
}

/** Beyond its limits, a built-in decoder may hold a prefix, a delimiter or the header of a string. */
const FRAMING_ALLOWANCE = 24;

function encode(source: PipelineOf, messages: unknown[]): string {
  const channel = new EmbeddedChannel(source);
  channel.writeOutbound(...messages);
  return readLatin1(concat(channel.outboundMessages as Uint8Array[]));
}

function builtInSubject(protocol: ProtocolName): Subject {
  const samples = allSamples(protocol);
  const { writable = samples, limits, allowance = FRAMING_ALLOWANCE, encoder } = BUILT_IN[protocol];
  const encoded = writable.map(({ options, expect }) => ({
    options,
    input: encode(pipelineOf([encoder(options)]), expect.map(fromRecord)),
    expect,
  }));
  const limited = fc.tuple(samples, limits).map(([{ options, input }, tight]) => ({
    options: { ...options, ...tight },
    input,
    maxHeldBytes: Object.values(tight).reduce((sum, limit) => sum + limit, allowance),
  }));
  return { protocol, codec: protocol, valid: samples, encoded, limited };
}

function customSubject(given: CodecUnderTest): Subject {
  const {
    protocol = 'custom',
    pipeline,
    messages,
    sequences,
    inputs,
    wrap,
    maxHeldBytes,
  } = readOptions('codecProperties', OPTIONS, given);
  if (!pipeline || !(messages || sequences || inputs))
    throw new TypeError('codecProperties needs a pipeline, and messages or inputs, or sequences');
  if (wrap && !inputs) throw new TypeError('codecProperties: wrap needs inputs, which are its payloads');
  const lists = [messages ? fc.array(messages, { minLength: 1, maxLength: 3 }) : [], sequences ?? []].flat();
  const encoded =
    lists.length === 0
      ? undefined
      : fc.oneof(...lists).map((list) => ({
          expect: list.map(toRecord),
          sent: list,
          input: encode(makePipeline(pipeline), [...list]),
        }));
  const trialOf = (bytes: Uint8Array): Trial => ({ input: readLatin1(toBytes(bytes, 'An input')) });
  const own = inputs?.map((bytes) => trialOf(wrap ? wrap(bytes) : bytes));
  const damagedInside =
    wrap &&
    inputs &&
    damaged(inputs).map((payload) => {
      try {
        return trialOf(wrap(payload));
      } catch {
        // Not every damaged payload fits a frame.
        return trialOf(payload);
      }
    });
  const sources: fc.Arbitrary<Trial>[] = [encoded ?? [], own ?? []].flat();
  const valid = fc.oneof(...sources);
  const limited =
    maxHeldBytes === undefined ? undefined : valid.map(({ input }) => ({ input, maxHeldBytes }));
  return { protocol, codec: pipeline, valid, encoded, limited, given: own, damagedInside };
}

function orDamaged(trials: fc.Arbitrary<Trial>): fc.Arbitrary<Trial> {
  return fc.oneof(trials, {
    weight: 3,
    arbitrary: withDamage(trials).map((trial) => ({ ...trial, expect: undefined })),
  });
}

function assertNo(problem: string | undefined, what: string): void {
  if (problem) throw new Error(`${what} ${problem}`);
}

class Checks {
  readonly #codec: Subject['codec'];

  constructor(codec: Subject['codec']) {
    this.#codec = codec;
  }

  decode({ input, options }: Trial, sizes: readonly number[]): Decoded {
    return decodeRecords(this.#codec, cutInto(fromByteString(input), sizes), options);
  }

  /** `map` turns any exception into a `CodecError`, which would hide a crash. */
  onlyCodecErrors(trial: Trial, sizes: number[]): void {
    for (const { code, cause } of this.decode(trial, sizes).errors) {
      const isCrash = /^(?:Type|Range|Reference)Error$/.test(Object(cause).name) && !badDataOf(cause);
      if (code === 'decoder.map-failed' && isCrash) {
        throw new Error(`map crashed with ${cause}; to refuse a message, throw a plain Error`, { cause });
      }
    }
  }

  sameForEveryCut(trial: Trial, sizes: number[]): void {
    const whole = this.decode(trial, []);
    const cut = this.decode(trial, sizes);
    assertNo(
      mismatch(expectationOf(whole), cut),
      'Cutting the input changed the result (content parts need their aggregator)',
    );
    assertNo(otherErrors(whole, cut), 'Cutting the input changed the errors');
  }

  decodesAsExpected(trial: Trial, sizes: number[]): void {
    const messages: unknown[] = [];
    const reads = cutInto(fromByteString(trial.input), sizes);
    const decoded = record(makePipeline(this.#codec, trial.options), reads, false, (message) =>
      messages.push(message),
    );
    assertNo(mismatch({ expect: trial.expect }, decoded), 'The decoded messages differ');
    // A built-in message has a record of its own, whatever its class.
    const own = trial.sent?.map((message, at) => (trial.expect?.[at].type === 'value' ? message : undefined));
    assertNo(own && otherClass(own, messages), 'The decoded messages differ');
  }

  inputsAreValid(trial: Trial, sizes: number[]): void {
    fc.pre(trial.input !== '');
    const { records, errors } = this.decode(trial, sizes);
    if (errors.length > 0)
      throw new Error(
        `One of the inputs, which must be valid, raised: ${errors[0].message} (${errors[0].code})`,
      );
    if (records.length === 0) throw new Error('One of the inputs, which must be valid, gave no message');
  }

  heldBytesWithinLimit(trial: Trial, sizes: number[]): void {
    checkHeldBytes(this.#codec, trial, sizes);
  }

  bytesNeverChange({ input, options }: Trial, sizes: number[]): void {
    const messages: unknown[] = [];
    const delivered: unknown[] = [];
    const { channel } = new Recorder(makePipeline(this.#codec, options), (message) => {
      messages.push(message);
      delivered.push(toRecord(message));
    });
    const reads = cutInto(fromByteString(input), sizes);
    channel.writeInbound(...reads);
    channel.finish();
    assertNo(firstDifference({ input }, { input: readLatin1(concat(reads)) }), 'The input was modified');
    assertNo(
      firstDifference({ delivered }, { delivered: messages.map(toRecord) }),
      'A message changed after delivery',
    );
  }

  /** What is known to be right or, failing that, what the input gives when it is read whole. */
  toFixture(given: Trial, protocol: string, name: string, sizes: number[]): Fixture {
    const trial = { ...given, input: withFlood(given) };
    const options: CodecOptions | undefined =
      Object.keys(trial.options ?? {}).length > 0 ? trial.options : undefined;
    const why = `Found by ${name}, ${sizes.length > 0 ? `in reads of ${sizes.join(', ')} bytes` : 'in one read'}.`;
    const fixture = {
      name: `${protocol}-${name}`,
      protocol,
      options,
      input: trial.input,
      expect: trial.expect,
      why,
    };
    try {
      return trial.expect ? fixture : { ...fixture, ...expectationOf(this.decode(trial, [])) };
    } catch {
      return { ...fixture, expect: [], error: 'malformed' };
    }
  }
}

/**
 * Ready properties for a built-in protocol or a codec of your own: `sameForEveryCut`, `onlyCodecErrors` and
 * `bytesNeverChange`, and where they can be checked `inputsAreValid`, `roundTrip`, `heldBytesWithinLimit` and `everySpelling`.
 * A counterexample prints as a fixture line.
 *
 * @example
 * const properties = codecProperties({ pipeline: orderPipeline, messages: orders, maxHeldBytes: 1024 });
 * for (const [name, property] of Object.entries(properties)) test(name, () => fc.assert(property));
 */
export function codecProperties(codec: ProtocolName | CodecUnderTest): CodecProperties {
  if (typeof codec === 'string' && !isProtocolName(codec)) makePipeline(codec);
  const subject = typeof codec === 'string' ? builtInSubject(codec) : customSubject(codec);
  const { valid, encoded, limited, given, damagedInside } = subject;
  const checks = new Checks(subject.codec);
  const noise = fc
    .tuple(valid, fc.uint8Array({ maxLength: 40 }))
    .map(([{ options }, bytes]) => ({ options, input: readLatin1(bytes) }));
  const anything = fc.oneof(
    { weight: 9, arbitrary: orDamaged(limited ? fc.oneof(valid, limited) : valid) },
    noise,
    ...(damagedInside ? [{ weight: 15, arbitrary: damagedInside }] : []),
  );
  const properties: CodecProperties = {};
  const add = (
    name: string,
    trials: fc.Arbitrary<Trial> | undefined,
    check: Exclude<keyof Checks, 'toFixture'>,
  ): void => {
    if (!trials) return;
    const cases = fc.tuple(trials, cuts()).map(([trial, sizes]) => ({
      trial,
      sizes,
      [fc.toStringMethod]: () =>
        `\n${formatFixture(checks.toFixture(trial, subject.protocol, name, sizes))}\n`,
    }));
    properties[name] = fc.property(
      cases,
      ({ trial, sizes }) => void checks[check](trial, sizes),
    ) as fc.IProperty<[unknown]>;
  };
  add('sameForEveryCut', anything, 'sameForEveryCut');
  add('onlyCodecErrors', anything, 'onlyCodecErrors');
  add('bytesNeverChange', anything, 'bytesNeverChange');
  add('inputsAreValid', given, 'inputsAreValid');
  add('roundTrip', encoded, 'decodesAsExpected');
  add(
    'heldBytesWithinLimit',
    limited && fc.oneof(flooded(orDamaged(limited)), repeating(limited, subject.codec)),
    'heldBytesWithinLimit',
  );
  add('everySpelling', typeof codec === 'string' ? valid : undefined, 'decodesAsExpected');
  return properties;
}
