import { type ByteString, fromByteString } from '../buffer/byte-string.js';
import { asBytes } from '../buffer/bytes.js';
import { EmbeddedChannel } from '../channel/embedded-channel.js';
import { type CodecError, isCodecError } from '../pipeline/codec-error.js';
import type { PipelineOf } from '../pipeline/pipeline.js';
import type { CodecOptions } from '../protocols/protocol.js';
import { makePipeline, type PipelineFactory, type ProtocolName } from '../protocols/table.js';
import { show } from '../support/options.js';
import { type MessageRecord, toRecord } from './records.js';

/** All that a stream decoded to. */
export type Decoded = {
  readonly records: MessageRecord[];
  readonly errors: CodecError[];
};

/** A pipeline on an `EmbeddedChannel`, with what leaves it recorded at the moment of delivery. */
export class Recorder implements Decoded {
  readonly records: MessageRecord[] = [];
  readonly errors: CodecError[] = [];
  readonly channel: EmbeddedChannel;
  /** The one record of all the bytes after a protocol switch. */
  #tunnel: { type: 'bytes'; data: ByteString } | 'expected' | undefined;

  constructor(source: PipelineOf, onMessage?: (message: unknown) => void) {
    this.channel = new EmbeddedChannel(source);
    this.channel.pipeline.addLast({
      name: 'Recorder',
      onRead: (message) => {
        this.#record(toRecord(message));
        onMessage?.(message);
      },
      onEvent: (event) => {
        if (event.kind === 'http.switch') this.#tunnel = 'expected';
      },
      onError: (error) => {
        if (!isCodecError(error)) throw error;
        this.errors.push(error);
      },
    });
  }

  /** Ends input. A promise that may yet emit is refused if it shows in the result, or with `isStrict` always. */
  finish(isStrict: boolean): void {
    this.channel.finish();
    const { names, holdsInput } = this.channel.unfinished;
    if (names.length === 0 || !(isStrict || holdsInput || this.records.length === 0)) return;
    throw new TypeError(
      `Fixtures and properties need a synchronous pipeline, but ${names.join(', ')} is async: leave it out here, and test it with EmbeddedChannel`,
    );
  }

  #record(record: MessageRecord): void {
    if (record.type === 'bytes' && typeof this.#tunnel === 'object') this.#tunnel.data += record.data;
    else this.records.push(record);
    if (record.type === 'bytes' && this.#tunnel === 'expected') this.#tunnel = record;
  }
}

/**
 * Feeds reads through a protocol's decoder and aggregators, ends input, and returns what came out. An
 * exception that is not a `CodecError` is thrown.
 *
 * @example
 * decodeRecords('resp', ['+O', 'K\r\n']).records; // [{ type: 'simple', value: 'OK' }]
 */
export function decodeRecords(
  protocol: ProtocolName | PipelineFactory,
  reads: Iterable<ArrayBufferLike | ArrayBufferView | ByteString>,
  options?: CodecOptions,
): Decoded {
  if (asBytes(reads) || typeof reads === 'string')
    throw new TypeError(`decodeRecords takes a list of reads, not ${show(reads)}: put it in [ ]`);
  const recorder = new Recorder(makePipeline(protocol, options));
  for (const read of reads)
    recorder.channel.writeInbound(asBytes(read) ?? fromByteString(read as ByteString));
  recorder.finish(false);
  return { records: recorder.records, errors: recorder.errors };
}

export function record(
  source: PipelineOf,
  reads: readonly Uint8Array[],
  isStrict: boolean,
  onMessage?: (message: unknown) => void,
): Decoded {
  const recorder = new Recorder(source, onMessage);
  for (const read of reads) recorder.channel.writeInbound(read);
  recorder.finish(isStrict);
  return recorder;
}
