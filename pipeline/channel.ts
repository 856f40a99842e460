import type { AnyFlow, Writable } from './flow.js';
import type { ChannelEvent, Handler, HandlerFunction } from './handler.js';
import type { Clock } from './timer.js';

/**
 * A connection with a pipeline on it. Iterating it yields the messages that leave the last handler,
 * with backpressure; leaving the loop early closes it.
 *
 * @example
 * await channel.send(redisCommand('PING'));
 * for await (const reply of channel) console.log(reply);
 */
export interface Channel<Reads = unknown, Writes = unknown> extends AsyncIterable<Reads> {
  /** Unique in this process. */
  readonly id: number;
  readonly pipeline: LivePipeline;
  readonly clock: Clock;
  /** As `host:port`, or a path, where the connection has addresses. */
  readonly localAddress: string | undefined;
  readonly remoteAddress: string | undefined;
  /** @internal The peer's port, on a TCP socket that has no TLS. */
  readonly plainPort?: number | undefined;
  /** False from the moment that closing begins. */
  readonly isOpen: boolean;
  /** False once output has ended or closing has begun. A write then does nothing. */
  readonly acceptsWrites: boolean;
  /** False from when pending output passes the high water mark until it falls to the low one. */
  readonly isWritable: boolean;
  /** Bytes written that the connection has not taken yet. */
  readonly pendingBytes: number;
  /** A write when more than this is pending fails the channel. */
  readonly maxPendingBytes: number;
  /** The memory that it holds, as `maxHeldBytes` counts it. */
  readonly heldBytes: number;
  /** The bytes that have entered the pipeline so far, inside any TLS. */
  readonly bytesRead: number;
  /** @internal How many reads the connection has had, with those that wait to enter the pipeline. */
  readonly readCount: number;
  /** The bytes that have left it. */
  readonly bytesWritten: number;
  /** The error that `closed` will resolve with, as soon as there is one. */
  readonly failure: Error | undefined;
  /** Resolves once the channel has closed, with the error if it failed. It never rejects. */
  readonly closed: Promise<Error | undefined>;

  /** Writes through the whole pipeline, and throws if an encoder refuses. After closing it does nothing. */
  write(message: Writable<Writes>): void;
  /** Writes, then waits until the channel is writable. Rejects if it is closed, or closes first. */
  send(message: Writable<Writes>): Promise<void>;
  /** Resolves when the channel is writable. Rejects if it is closed, or closes first. */
  whenWritable(): Promise<void>;
  /** @internal Whether output that had to wait has been moving within so many milliseconds. */
  isPeerReading(interval: number): boolean;
  /** Sends an event through the whole pipeline. */
  emitEvent(event: ChannelEvent): void;
  /** Stops decoding. Reading stops too, a little later. */
  pause(): void;
  /** Undoes `pause`. */
  resume(): void;
  /** Ends output after what was written, and goes on reading. */
  end(): void;
  /** Closes after what was written, and resolves when that is done. */
  close(): Promise<void>;
  /** Closes at once, dropping pending output. An error goes through the pipeline first. */
  destroy(error?: Error): void;
}

/** What can be added to a live pipeline, where types are not checked. */
export type AnyHandler = Handler<AnyFlow> | HandlerFunction<never>;

/** Any pipeline, with its types. */
export interface PipelineOf<Reads = unknown, Writes = unknown> {
  readonly types?: { readonly reads: Reads; readonly writes: Writes };
  readonly add: (...parameters: never[]) => unknown;
}

/** One line of `pipeline.describe()`. */
export type HandlerDescription = {
  readonly name: string;
  /** Bytes buffered by the handler or waiting for it, in either direction. */
  readonly heldBytes: number;
};

/** The handlers of an open channel. Where a method takes a `target`, that is a handler or its name. */
export interface LivePipeline {
  /** The handlers' names, from the wire to the application. */
  readonly names: string[];
  get(name: string): Handler<AnyFlow> | undefined;
  addFirst(handler: AnyHandler, name?: string): this;
  addLast(handler: AnyHandler, name?: string): this;
  addBefore(target: string | AnyHandler, handler: AnyHandler, name?: string): this;
  addAfter(target: string | AnyHandler, handler: AnyHandler, name?: string): this;
  /** A decoder hands its unread bytes on once the caller has returned, so several changes act as one. */
  remove(target: string | AnyHandler): this;
  /** The new handler gets what the old one had not read. */
  replace(target: string | AnyHandler, handler: AnyHandler, name?: string): this;
  /** Puts a pipeline in place of the target and all that follows it, as when a protocol is switched. */
  replaceFrom(target: string | AnyHandler, pipeline: PipelineOf): this;
  describe(): HandlerDescription[];
}
