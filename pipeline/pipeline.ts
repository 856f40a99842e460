import type { Bytes } from '../buffer/bytes.js';
import { quote } from '../support/escape.js';
import { show } from '../support/options.js';
import type { AnyHandler, PipelineOf } from './channel.js';
import type { AnyFlow, Fit, NextReads, NextWrites, Unless, Writable } from './flow.js';
import { type Handler, type HandlerFunction, StatefulHandler } from './handler.js';
import { mapper } from './mapper.js';

export interface Stage {
  readonly handler: Handler<AnyFlow>;
  readonly name: string;
  /** Whether it was given as a function. */
  readonly isFunction?: boolean;
}

function toHandler(given: AnyHandler): Handler<AnyFlow> {
  if (typeof given === 'function') {
    if (Object.getOwnPropertyDescriptor(given, 'prototype')?.writable === false) {
      throw new TypeError(`Add an instance, not the class: new ${given.name}()`);
    }
    return { name: given.name || 'function', sharable: true, onRead: given as HandlerFunction };
  }
  if (typeof given === 'object' && given !== null && !Array.isArray(given) && !isPipeline(given))
    return given;
  throw new TypeError(`A pipeline takes handlers and functions, not ${show(given)}`);
}

export function uniqueName(base: string, taken: readonly string[]): string {
  let unique = base;
  for (let copy = 2; taken.includes(unique); copy++) unique = `${base}#${copy}`;
  return unique;
}

/** Checks a handler, and marks it as used. */
function loneStage(given: AnyHandler, name?: string): Stage {
  const handler = toHandler(given);
  const className = handler.constructor === Object ? undefined : handler.constructor?.name;
  const base = name ?? handler.name ?? (className || 'handler');
  if (!handler.sharable && StatefulHandler.use(handler)) {
    const advice = handler.sharable === false ? '' : ', or mark it sharable: true if it keeps no state';
    throw new Error(`${base} was added before: make a new one for each place${advice}`);
  }
  return { handler, name: base, isFunction: typeof given === 'function' };
}

/** The same for one of several, whose name must differ from those `taken`. */
export function toStage(given: AnyHandler, name: string | undefined, taken: readonly string[]): Stage {
  if (name !== undefined && (typeof name !== 'string' || name === '')) {
    throw new TypeError(`A handler's name must be a string that is not empty, not ${show(name)}`);
  }
  if (name !== undefined && taken.includes(name)) {
    throw new Error(`The pipeline already has a handler named ${quote(name)}`);
  }
  const stage = loneStage(given, name);
  return taken.includes(stage.name) ? { ...stage, name: uniqueName(stage.name, taken) } : stage;
}

/**
 * Handlers in order, from the wire to the application, for one channel. `Reads` is what reaches the
 * next handler to be added, and `Writes` is what that handler may write.
 */
export class Pipeline<Reads = Uint8Array, Writes = Uint8Array> {
  /** For the compiler alone. */
  declare readonly types?: { readonly reads: Reads; readonly writes: Writes };
  readonly #stages: Stage[] = [];
  #isTaken = false;

  /** Appends a handler. One that does not fit its place is a compile error that names the mistake. */
  add<H extends Handler<AnyFlow>>(
    handler: Unless<
      Fit<Reads, Writes, H>,
      | (H & Fit<Reads, Writes, H>)
      | HandlerFunction<Reads, Writes>
      // A DispatchHandler infers its request type from this member.
      | { readonly dispatches: (request: Reads) => Writable<Writes>; readonly flow?: never }
    >,
    name?: string,
  ): Pipeline<NextReads<Reads, H>, NextWrites<Writes, H>> {
    if (this.#isTaken) throw new Error('This pipeline is on a channel: change it through channel.pipeline');
    const taken = this.#stages.map((stage) => stage.name);
    this.#stages.push(toStage(handler as AnyHandler, name, taken));
    return this as never;
  }

  /**
   * Appends a step that turns each message into another and, with `write`, each later write into one that the
   * handlers so far take. Undefined drops a message. An exception in `read` is a recoverable `malformed` error.
   *
   * @example
   * pipeline().add(new SseDecoder()).map(({ data }) => (data === '[DONE]' ? undefined : JSON.parse(data)));
   */
  map<Emits, Takes = Writes>(
    read: (message: Reads) => Emits,
    write?: (message: Takes) => Writable<Writes> | undefined,
  ): Pipeline<Exclude<Emits, undefined>, Takes> {
    return this.add(mapper(read as never, write as never) as never) as never;
  }

  /** @internal */
  takeStages(): readonly Stage[] {
    if (this.#isTaken && this.#stages.some((stage) => !stage.handler.sharable)) {
      throw new Error('This pipeline is already on a channel: make a new one for each connection');
    }
    this.#isTaken = true;
    return this.#stages;
  }
}

export type { PipelineOf };

export function isPipeline(value: unknown): value is Pipeline {
  return typeof (value as Pipeline | null | undefined)?.takeStages === 'function';
}

export function pipelineOf(handlers: readonly AnyHandler[]): PipelineOf {
  const built = pipeline();
  for (const handler of handlers) built.add(handler as never);
  return built;
}

export function stagesOf(given: PipelineOf): readonly Stage[] {
  if (isPipeline(given)) return given.takeStages();
  throw new TypeError(`Expected a pipeline, as pipeline().add(...) makes, not ${show(given)}`);
}

/** A pipeline, or one handler in its place. */
export type Source = PipelineOf | Handler<AnyFlow>;

/** A lone handler must fit where bytes come and go, as the first in a pipeline must. */
export type Fitting<S> = S & (S extends PipelineOf ? unknown : Fit<Bytes, Uint8Array, S>);
export type ReadsOf<S> = S extends PipelineOf<infer Reads> ? Reads : NextReads<Bytes, S>;
export type WritesOf<S> = S extends PipelineOf<unknown, infer Writes> ? Writes : NextWrites<Uint8Array, S>;

export function stagesOfSource(source: Source): readonly Stage[] {
  return isPipeline(source) ? source.takeStages() : [loneStage(source as AnyHandler)];
}

/**
 * Starts a pipeline. It reads and writes bytes unless other types are given.
 *
 * @example
 * pipeline()
 *   .add(new HttpRequestDecoder())
 *   .add(new HttpObjectAggregator())
 *   .add((request) => console.log(request.method, request.target));
 */
export function pipeline<Reads = Uint8Array, Writes = Uint8Array>(): Pipeline<Reads, Writes> {
  return new Pipeline();
}
