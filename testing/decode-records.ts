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
  const { channel, records, errors } = new Recorder(makePipeline(protocol, options));
  for (const read of reads) channel.writeInbound(asBytes(read) ?? fromByteString(read as ByteString));
  channel.finish();
  return { records, errors };
}
