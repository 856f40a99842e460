import { type Readable, Transform } from 'node:stream';
import { asBytes } from '../buffer/bytes.js';
import { Pipe, type TransformOptions } from '../channel/pipe.js';
import type { Fitting, Source } from '../pipeline/pipeline.js';

/** Whether text from a stream with this encoding is no longer its bytes when it is encoded as UTF-8. */
function hasLostBytes(text: string, encoding: BufferEncoding | null): boolean {
  if (!encoding) return false;
  return encoding === 'utf8'
    ? text.includes('\ufffd')
    : !/^(?:latin1|ascii)$/.test(encoding) || /[\x80-\xff]/.test(text);
}

/**
 * A pipeline, or one handler, as a Node Transform, with backpressure and cancellation.
 *
 * @example
 * createReadStream('app.log').pipe(toNodeTransform(new LineBasedFrameDecoder()));
 */
export function toNodeTransform<S extends Source>(source: Fitting<S>, options?: TransformOptions): Transform {
  const pipe = new Pipe('toNodeTransform', source as Source, options);
  const refusals = new WeakMap<object, Error>();
  const pushNext = async (stream: Transform): Promise<void> => {
    const { done, value } = await pipe.output.next();
    if (done) stream.push(null);
    else if (value !== null) stream.push(value);
    else
      throw new TypeError(
        'A Node stream cannot carry null: wrap the values in a last handler, or use toTransformStream',
      );
  };
  const transform = new Transform({
    readableObjectMode: pipe.isDecoding,
    writableObjectMode: !pipe.isDecoding,
    // A failed stream drops what it has buffered, so nothing is fetched before it is wanted.
    readableHighWaterMark: 1,
    read() {
      pushNext(this).catch((error) => this.destroy(error));
    },
    write(item, _encoding, callback) {
      const refusal = refusals.get(item);
      if (refusal) pipe.failInput(refusal);
      pipe.input(item).then(() => callback(), callback);
    },
    destroy(error, callback) {
      pipe.cancel();
      callback(error);
    },
  });
  const sources = new Set<Readable>();
  transform.on('pipe', (from) => sources.add(from)).on('unpipe', (from) => sources.delete(from));
  // Node takes no ArrayBuffer, and before version 22 no view but a Uint8Array.
  for (const method of pipe.isDecoding ? (['write', 'end'] as const) : []) {
    const original = transform[method] as (...given: unknown[]) => never;
    transform[method] = (chunk?: unknown, ...rest: unknown[]) => {
      const from =
        typeof chunk === 'string' && [...sources].find((each) => hasLostBytes(chunk, each.readableEncoding));
      if (!from) return original.call(transform, asBytes(chunk) ?? chunk, ...rest);
      const error = new TypeError(
        `The stream must give bytes, but has decoded them as ${from.readableEncoding}; do not set its encoding`,
      );
      // As a write, it takes its turn behind the bytes that came before.
      const mark = Buffer.alloc(1);
      refusals.set(mark, error);
      return original.call(transform, mark, ...rest);
    };
  }
  // Transform's own ending would end the readable side before the pipeline has drained.
  transform._final = (callback) => {
    pipe.endInput();
    callback();
  };
  return transform.removeAllListeners('prefinish');
}
