import type { Bytes } from '../buffer/bytes.js';
import { Pipe, type TransformOptions } from '../channel/pipe.js';
import type { Fitting, PipelineOf, ReadsOf, Source, WritesOf } from '../pipeline/pipeline.js';

type Transform<Reads, Writes, Direction> = Direction extends 'decode'
  ? TransformStream<Uint8Array, Reads>
  : TransformStream<Writes, Bytes>;

/**
 * A pipeline as a Web transform stream, for `pipeThrough`, with backpressure and cancellation.
 *
 * @example
 * const lines = response.body.pipeThrough(toTransformStream(pipeline().add(new LineBasedFrameDecoder())));
 */
export function toTransformStream<Reads, Writes, Direction extends 'decode' | 'encode' = 'decode'>(
  source: PipelineOf<Reads, Writes>,
  options?: TransformOptions<Direction>,
): Transform<Reads, Writes, Direction>;
/** One handler as a Web transform stream. */
export function toTransformStream<S extends Source, Direction extends 'decode' | 'encode' = 'decode'>(
  source: Fitting<S>,
  options?: TransformOptions<Direction>,
): Transform<ReadsOf<S>, WritesOf<S>, Direction>;
export function toTransformStream(source: Source, options?: TransformOptions): unknown {
  const pipe = new Pipe('toTransformStream', source, options);
  let stopSource = (_reason: unknown): void => {};
  const writable = new WritableStream({
    start(controller) {
      stopSource = (reason) => controller.error(reason);
    },
    write: (item) => pipe.input(item),
    close: () => pipe.endInput(),
    abort: (reason) => pipe.failInput(reason),
  });
  const readable = new ReadableStream(
    {
      async pull(controller) {
        try {
          const next = await pipe.output.next();
          if (!next.done) return controller.enqueue(next.value);
          controller.close();
          stopSource(new TypeError('The pipeline has closed'));
        } catch (error) {
          stopSource(error);
          throw error;
        }
      },
      cancel(reason) {
        stopSource(reason);
        pipe.cancel();
      },
    },
    // An error empties a stream's queue, so nothing may wait there.
    { highWaterMark: 0 },
  );
  // The pair stands in for a real TransformStream, which could not hold a pipeline back between two messages.
  return { readable, writable };
}
