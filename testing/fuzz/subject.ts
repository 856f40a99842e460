import fc from 'fast-check';
import type { AnyHandler } from '../../pipeline/channel.js';
import type { CodecOptions } from '../../protocols/protocol.js';
import type { MessageRecord } from '../records.js';
import type { Sample } from './spelling.js';

type Conversation = { readonly options: CodecOptions; readonly expect: MessageRecord[] };

/** What the fuzzer knows of a built-in protocol. */
export interface BuiltIn {
  readonly samples: fc.Arbitrary<Sample>;
  /** Streams that use the options which `samples` leave alone. */
  readonly moreSamples?: fc.Arbitrary<Sample>;
  /** What can be written and read back unchanged, where that is not the samples. */
  readonly writable?: fc.Arbitrary<Conversation>;
  /** Limits so tight that samples are often just under or over them. Their sum bounds the bytes held. */
  readonly limits: fc.Arbitrary<Record<string, number>>;
  /** What it may hold beyond them, where that is more than usual. */
  readonly allowance?: number;
  encoder(options: CodecOptions): AnyHandler;
}

export function limits(
  ranges: Record<string, [min: number, max: number]>,
): fc.Arbitrary<Record<string, number>> {
  return fc.record(
    Object.fromEntries(Object.entries(ranges).map(([name, [min, max]]) => [name, fc.integer({ min, max })])),
  );
}
