import { MAX_HELD_BYTES } from '../pipeline/memory-limit.js';
import type { Fitting, ReadsOf, Source } from '../pipeline/pipeline.js';
import type { ByteSource } from '../support/byte-source.js';
import { MessageStream } from '../support/message-stream.js';
import { abortSignal, callback, type Options, readOptions } from '../support/options.js';
import { type DecoderOptions, Decoding } from './decoder.js';

type StreamOptions = Omit<DecoderOptions, 'copyInput'> & {
  /** Cancels the source, and has the loop throw the signal's reason. */
  signal?: AbortSignal | undefined;
};

const OPTIONS: Options<StreamOptions, keyof StreamOptions> = {
  onError: callback(),
  signal: abortSignal(),
  maxHeldBytes: MAX_HELD_BYTES,
};

/**
 * Decodes a Web stream, a Node stream or any iterable of bytes. It reads only when asked for a message, and
 * leaving the loop cancels the source. Errors are thrown after the messages before them, or go to `onError`.
 *
 * @example
 * for await (const event of decodeStream(response.body, new SseDecoder())) console.log(event.data);
 */
export function decodeStream<S extends Source>(
  source: ByteSource,
  handlers: Fitting<S>,
  options?: StreamOptions,
): AsyncIterableIterator<ReadsOf<S>> {
  const { onError, signal, maxHeldBytes } = readOptions('decodeStream', OPTIONS, options);
  return new MessageStream(source, signal, (onMessage, inTurn) => {
    const report = onError && ((error: Error) => inTurn(() => onError(error)));
    return new Decoding(handlers as Source, onMessage, { onError: report, maxHeldBytes });
  }) as AsyncIterableIterator<ReadsOf<S>>;
}
