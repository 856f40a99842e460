import { isBytes } from '../buffer/bytes.js';
import { readOptions, show } from '../buffer/options.js';
import { Signal } from '../buffer/signal.js';
import type { Channel } from '../pipeline/channel.js';
import { toError } from '../pipeline/codec-error.js';
import { Connection } from '../pipeline/connection.js';
import { type PipelineOf, stagesOf } from '../pipeline/pipeline.js';
import { checkWaterMarks } from '../pipeline/transport.js';
import {
  type ChannelOptions,
  CONNECTION_OPTIONS,
  type ConnectionSettings,
  StreamTransport,
} from './stream-transport.js';

interface StreamPair {
  readonly readable: ReadableStream<Uint8Array>;
  readonly writable: WritableStream<Uint8Array>;
}

class WebTransport extends StreamTransport {
  readonly consumer = 'later';
  readonly #reader: ReadableStreamDefaultReader<Uint8Array>;
  readonly #writer: WritableStreamDefaultWriter<Uint8Array>;
  readonly #resumed = new Signal();
  readonly #fail = (reason: unknown): void => this.onFailure(toError(reason));
  #isReading = true;

  constructor({ readable, writable }: StreamPair, settings: ConnectionSettings) {
    super(settings);
    this.#reader = readable.getReader();
    this.#writer = writable.getWriter();
  }

  start(): void {
    this.#readAll().catch(this.#fail);
    this.#writer.closed.catch(this.#fail);
  }

  setReading(isReading: boolean): void {
    this.#isReading = isReading;
    this.#resumed.notify();
  }

  schedule(task: () => void): void {
    queueMicrotask(task);
  }

  protected send(pieces: Uint8Array[], done: () => void): void {
    Promise.all(pieces.map((piece) => this.#writer.write(piece))).then(done, this.#fail);
  }

  protected sendEnd(done: () => void): void {
    this.#writer.close().then(done, this.#fail);
  }

  protected release(isAbort: boolean): void {
    // These reject if a stream has failed already, which has been reported.
    this.#reader.cancel().catch(() => {});
    if (isAbort) this.#writer.abort(this.connection.closedError()).catch(() => {});
    this.setReading(true);
  }

  async #readAll(): Promise<void> {
    for (let next = await this.#reader.read(); !next.done; next = await this.#reader.read()) {
      if (!isBytes(next.value))
        throw new TypeError(`The readable stream must give bytes, not ${show(next.value)}`);
      this.onData(next.value);
      while (!this.#isReading) await this.#resumed.next();
    }
    this.onEnd();
  }
}

/**
 * Runs a pipeline on a readable and a writable Web stream, such as a socket's in Deno or a browser's
 * WebTransport or serial port.
 */
export function attachStreams<Reads, Writes>(
  streams: StreamPair,
  source: PipelineOf<Reads, Writes>,
  options?: ChannelOptions,
): Channel<Reads, Writes> {
  const settings = readOptions('attachStreams', CONNECTION_OPTIONS, options);
  checkWaterMarks(settings);
  const stages = stagesOf(source);
  const transport = new WebTransport(streams, settings);
  transport.connection = new Connection(transport, stages, settings);
  transport.connection.start();
  transport.start();
  return transport.connection as Channel as Channel<Reads, Writes>;
}
