import { asBytes, type Bytes, concat, isBytes, owned } from '../buffer/bytes.js';
import { utf8Bytes } from '../buffer/text.js';
import type { AnyHandler } from '../pipeline/channel.js';
import type { AnyFlow, NextReads, Writable } from '../pipeline/flow.js';
import { describeMessage, type Handler } from '../pipeline/handler.js';
import { isPipeline, type PipelineOf, pipelineOf, type Source, type WritesOf } from '../pipeline/pipeline.js';
import { embed } from './embedded-channel.js';

type ReadsOf<S> =
  S extends PipelineOf<infer Reads>
    ? Reads
    : NextReads<Extract<Extract<S, Handler<AnyFlow>>['flow'], AnyFlow>['reads'], S>;

/** Runs the job on a channel of its own, and throws the first error, or if the pipeline needs more time. */
function runOnce(name: string, source: Source, job: (parts: ReturnType<typeof embed>) => void): void {
  const errors: Error[] = [];
  const parts = embed(isPipeline(source) ? source : pipelineOf([source as AnyHandler]), errors);
  const { connection } = parts;
  try {
    connection.start();
    job(parts);
    connection.turns.settle();
    if (errors.length > 0) throw errors[0];
    const { work, pipeline, output } = connection;
    if (work.reads + work.writes + output.heldByHandlers > 0 || pipeline.isStalled) {
      throw new Error(
        `${name} cannot wait, but [${pipeline.names.join(', ')}] is asynchronous or awaits its peer; use toTransformStream or EmbeddedChannel`,
      );
    }
  } finally {
    connection.destroy();
    parts.transport.runScheduled();
  }
}

/**
 * Decodes a whole stream, given as one read or several, and returns its messages. Text is taken as UTF-8. The
 * first error is thrown, with all that was decoded in its `messages`.
 *
 * @example
 * decodeAll(new RedisValueDecoder(), '+OK\r\n:42\r\n'); // ['OK', 42]
 */
export function decodeAll<S extends Source>(
  source: S,
  ...inputs: (string | ArrayBufferLike | ArrayBufferView)[]
): ReadsOf<S>[] {
  let messages: unknown[] = [];
  try {
    runOnce('decodeAll', source, ({ connection }) => {
      const { pipeline } = connection;
      const takesBytes = pipeline.names.some((name) => pipeline.get(name)?.streamOffset !== undefined);
      for (const input of inputs)
        connection.receive(
          typeof input === 'string' && takesBytes ? utf8Bytes(input) : (asBytes(input) ?? input),
        );
      connection.endInput();
      messages = connection.outlet.messages.takeAll();
    });
  } catch (error) {
    // Not enumerable, since a logger would print them.
    Reflect.defineProperty(error as Error, 'messages', { value: messages, configurable: true });
    throw error;
  }
  return messages as ReadsOf<S>[];
}

/**
 * Encodes messages, and returns all their bytes in one array.
 *
 * @example
 * encodeAll(new RedisEncoder(), redisCommand('GET', 'key'));
 */
export function encodeAll<S extends Source>(source: S, ...messages: Writable<WritesOf<S>>[]): Bytes {
  let pieces: unknown[] = [];
  runOnce('encodeAll', source, ({ connection, transport }) => {
    for (const message of messages) connection.turns.run(() => connection.write(message));
    pieces = transport.written.takeAll();
    const index = pieces.findIndex((piece) => !isBytes(piece));
    if (index >= 0)
      throw new TypeError(
        `Nothing in [${connection.pipeline.names.join(', ')}] encodes ${describeMessage(pieces[index])}`,
      );
  });
  return owned(concat(pieces as Uint8Array[])) as Bytes;
}
