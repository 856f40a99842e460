import { asBytes, owned } from '../buffer/bytes.js';
import { Connection } from '../channel/connection.js';
import {
  type ChannelOptions,
  CONNECTION_OPTIONS,
  type ConnectionSettings,
  READ_ON_BYTES,
  StreamTransport,
  withBudget,
} from '../channel/stream-transport.js';
import type { Channel } from '../pipeline/channel.js';
import { toError } from '../pipeline/codec-error.js';
import { type PipelineOf, stagesOf } from '../pipeline/pipeline.js';
import { readOptions, show } from '../support/options.js';

interface StreamPair {
  readonly readable: ReadableStream<Uint8Array>;
  readonly writable: WritableStream<Uint8Array>;
  /** Deno's sockets have this, since closing their writable closes both directions. */
  closeWrite?: (() => Promise<void>) | undefined;
}

class WebTransport extends StreamTransport {
  readonly role = 'client';
  readonly readOnBytes = READ_ON_BYTES;
  readonly #reader: ReadableStreamDefaultReader<Uint8Array>;
  readonly #writer: WritableStreamDefaultWriter<Uint8Array>;
  readonly #streams: StreamPair;
  #lastWrite: Promise<unknown> = Promise.resolve();
  #resume = (): void => {};
  readonly #fail = (reason: unknown): void => this.onFailure(toError(reason));
  readonly #failOutput = (reason: unknown): void => this.onOutputFailure(toError(reason));
  #isReleased = false;

  constructor(streams: StreamPair, settings: ConnectionSettings) {
    super(settings);
    this.#streams = streams;
    this.#reader = streams.readable.getReader();
    this.#writer = streams.writable.getWriter();
  }

  start(): void {
    this.#readAll().catch(this.#fail);
    // A channel that has stopped reading must still see the stream fail.
    this.#reader.closed.catch((reason) => this.inflow.isFlowing || this.#fail(reason));
    this.#writer.closed.catch(this.#failOutput);
  }

  setFlowing(): void {
    this.#resume();
  }

  schedule(task: () => void): void {
    queueMicrotask(task);
  }

  protected send(pieces: Uint8Array[], length: number): boolean {
    this.#lastWrite = Promise.all(pieces.map((piece) => this.#writer.write(owned(piece))));
    this.#lastWrite.then(() => this.sent(length), this.#failOutput);
    return false;
  }

  protected sendEnd(done: () => void): void {
    const streams = this.#streams;
    const ending = streams.closeWrite
      ? this.#lastWrite.then(() => streams.closeWrite?.())
      : this.#writer.close();
    ending.then(done, this.#failOutput);
  }

  protected release(isAbort: boolean): void {
    // These reject if a stream has failed already, which has been reported.
    this.#reader.cancel().catch(() => {});
    if (isAbort) this.#writer.abort(this.listener.closedError()).catch(() => {});
    else if (this.#streams.closeWrite) this.#writer.close().catch(() => {});
    this.#isReleased = true;
    this.#resume();
  }

  async #readAll(): Promise<void> {
    for (let next = await this.#reader.read(); !next.done; next = await this.#reader.read()) {
      const bytes = asBytes(next.value);
      if (!bytes) throw new TypeError(`The readable stream must give bytes, not ${show(next.value)}`);
      this.inflow.add(owned(bytes));
      while (!this.inflow.isFlowing && !this.#isReleased)
        await new Promise<void>((resolve) => {
          this.#resume = resolve;
        });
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
  const settings = withBudget(readOptions('attachStreams', CONNECTION_OPTIONS, options));
  const stages = stagesOf(source);
  const transport = new WebTransport(streams, settings);
  const channel = new Connection(transport, stages, settings);
  transport.listener = channel;
  channel.start();
  transport.start();
  return channel as Channel as Channel<Reads, Writes>;
}
