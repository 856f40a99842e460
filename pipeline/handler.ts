import type { ByteBuffer } from '../buffer/byte-buffer.js';
import { isBytes } from '../buffer/bytes.js';
import { quote } from '../support/escape.js';
import { show } from '../support/options.js';
import type { Channel, LivePipeline } from './channel.js';
import type { AnyFlow, Flow, Writable } from './flow.js';
import type { ProtocolRules } from './protocol-rules.js';
import type { Timer } from './timer.js';

/** Something that happened, as opposed to something that was received. Any object with a `kind`. */
export interface ChannelEvent {
  readonly kind: string;
  readonly [detail: string]: unknown;
}

/** Something on its way to the application: a message, an error, or the end of input. */
export type Arrival = { readonly message: unknown } | { readonly error: Error } | 'end';

/** A handler's place in a pipeline. `emit` methods go toward the application, the others toward the wire. */
export interface Context<Emits = unknown, Writes = unknown> {
  /** The handler's name in this pipeline. */
  readonly name: string;
  /** @internal */
  readonly handler: object;
  readonly channel: Channel;
  readonly pipeline: LivePipeline;
  /** False while this handler or a later one is paused, and once the handler is removed or the channel closes. */
  readonly canEmit: boolean;
  /** How many messages this handler has emitted. */
  readonly emitted: number;
  /** How many bytes the nearest decoder, at or before this place, has consumed. */
  readonly streamOffset: number;

  /** Passes a message to the next handler. */
  emit(message: Emits): void;
  /** Passes an error to the next handler that has `onError`. */
  emitError(error: unknown): void;
  /** Like `emitError`, for an error that has been dealt with: if no handler takes it, it closes nothing. */
  emitWarning(error: unknown): void;
  /** Passes an event to the next handler that has `onEvent`. Events do not wait for a pause to end. */
  emitEvent(event: ChannelEvent): void;
  /** Tells the next handlers that input has ended, once the promises of this handler's `onRead` have settled. */
  emitEnd(): void;
  /**
   * For a decoder that has all of a message: the context of the next handler, if that `wouldOnlyJoin` it and nothing
   * has to wait. The decoder then emits the whole message from there, and it counts in `emitted` here.
   * @deprecated Emit parts or whole messages with `emit`: an aggregator takes both.
   */
  joinerOf(kind: string, length: number): Context | undefined;
  /** @internal The context of the next handler, if that `wouldOnlyJoin` such a message and nothing has to wait. */
  nextJoiner(kind: string, length: number): Context | undefined;
  /** @internal What the next handler's `textOfFrame` gives, if nothing has to wait. */
  textForNext(input: ByteBuffer, start: number, end: number): string | undefined;
  /** @internal The memory that a message takes. With no channel there is one head at a time, which its decoder bounds. */
  weigh?(message: unknown): number;
  /** @internal Counts a message toward `maxHeldBytes` until the result is called, even after the close. */
  countInService(message: unknown): () => void;

  /** Passes a message to the encoders before this handler, and throws if one refuses it. */
  write(message: Writable<Writes>): void;
  /**
   * Writes part of an array that holds other connections' bytes too, and is never overwritten. It goes straight to
   * a socket, and anything else gets a copy.
   */
  writeShared(memory: Uint8Array, start: number, end: number): void;
  /** Whether a handler before this one says that it takes the message. */
  canWrite(message: unknown): boolean;
  /** Tells the handlers before this one that a message will not be used, so that they release its stream. */
  discard(message: unknown): void;
  /** Sends what was written now, rather than when the current read or task is done. */
  flush(): void;
  /** Ends output after what was written, and goes on reading. */
  end(): void;
  /** States that this handler drops all further writes, so that `acceptsWrites` is false and `send` rejects. */
  refuseWrites(): void;
  /** States that the protocol cannot be half open, so that the end of input closes even with `allowHalfOpen`. */
  refuseHalfOpen(): void;
  /**
   * Stops delivering input, and closes the connection after what was written. An error becomes the channel's,
   * and what later handlers have begun before it may still finish.
   */
  close(error?: Error): void;

  /** Holds back messages, errors and the end of input from this handler, and stops the decoders and the socket. */
  pause(): void;
  /** Ends a pause. What was held arrives after the caller has returned. */
  resume(): void;
  /** Pauses, and has what is being delivered to this handler arrive again, first, after `resume`. */
  postpone(arrival: Arrival): void;
  /**
   * Holds back input from this handler until the promise settles, and lets it emit meanwhile. The channel does
   * not end before that, and a rejection becomes an error event.
   */
  holdUntil(work: PromiseLike<unknown>): void;
  /** States whether this handler owes the peer a reply. A server that is closing waits for it. */
  setOwesReply(owesReply: boolean): void;
  /** If a later handler owes a reply, postpones the message until that is written, and returns true. */
  awaitReplies(message: unknown): boolean;
  /** @internal A handler that is silent, as it never writes, need not wait for one that serves several requests at once. */
  awaitReplies(message: unknown, isSilent: boolean): boolean;
  /** With true, an iterator that lags does not stop the reading: this handler awaits something further on. */
  readAhead(readsAhead: boolean): void;
  /** States how many written bytes this handler is holding back, so that they count toward the water marks. */
  holdOutput(bytes: number): void;
  /** The rules of the codec before this handler that a message belongs to, or else of the nearest. */
  rulesFor(message: unknown): ProtocolRules | undefined;
  /** A timer on the channel's clock, stopped when the handler is removed or the channel closes. */
  timer(onExpiry: () => void): Timer;
}

/** The members of a `Context` that a codec needs. They work on a channel and without one alike. */
export type CodecContext<Emits = unknown, Writes = unknown> = Pick<
  Context<Emits, Writes>,
  | 'name'
  | 'canEmit'
  | 'streamOffset'
  | 'emit'
  | 'emitError'
  | 'emitWarning'
  | 'emitEvent'
  | 'emitEnd'
  | 'write'
  | 'close'
>;

/**
 * A stage of a pipeline. Every hook is optional, and what a handler has no hook for passes it by. A
 * hook's exception, or the rejection of a promise that it returns, becomes an error event.
 *
 * @example
 * class Shout extends Handler<Flow<string, string>> {
 *   onRead(text: string, ctx: Context<string>) {
 *     ctx.emit(text.toUpperCase());
 *   }
 * }
 */
// biome-ignore lint/suspicious/noUnsafeDeclarationMerging: every merged member is optional
export abstract class Handler<F extends AnyFlow = Flow> {
  /** For the compiler alone. */
  declare readonly flow?: F;
}

// Declared apart from the class, so that subclasses can give these as fields, getters or methods.
// biome-ignore lint/correctness/noUnusedVariables: it must repeat the class's parameter
export interface Handler<F extends AnyFlow = Flow> {
  /** The name in a pipeline when `add` is given none. Without it, the name of the class. */
  readonly name?: string;
  /** True if the handler keeps no state for a connection, so that one instance may serve many. False says that it cannot. */
  readonly sharable?: boolean;
  /** @internal In a handler that answers, waits or keeps time: what to use without a channel. */
  readonly needsChannel?: string | undefined;
  /** In a codec, what the handlers after it need to know of its protocol. */
  readonly protocolRules?: ProtocolRules;
  /** The bytes that it has buffered, for `pipeline.describe()`. */
  readonly heldBytes?: number;
  /** True if it has taken input that it has not passed on. StartTLS refuses to begin while it has. */
  readonly holdsInput?: boolean;
  /** In a decoder, how many bytes of the stream it has consumed. */
  readonly streamOffset?: number;

  /** The memory that it keeps alive for this channel, for `maxHeldBytes`. Without this, `heldBytes` counts. */
  heldMemory?(ctx: Context): number;
  /** @internal How much of that is bytes, which lie outside the JavaScript heap. */
  heldOutsideHeap?(ctx: Context): number;
  /** @internal Lets go of memory that it keeps only for speed. */
  releaseSpareMemory?(): void;
  /** @internal True while, once removed, it must still hold back the input behind it. */
  readonly keepsPlace?: boolean;
  /** @internal True if it takes further requests while it owes replies. */
  readonly isConcurrent?: boolean;
  /** @internal True if what it skips is a list, of which an error's `skipped` is only an item. */
  readonly joinsLists?: boolean;

  /** Takes a message. Pass it on, or what it turns into, with `ctx.emit`. The end of input waits for a promise. */
  onRead?(message: unknown, ctx: Context): unknown;
  /**
   * In an aggregator: true if it holds nothing, would only join the parts of a message of this kind and this many
   * bytes of content, and lets other messages by. It may then be passed by: see `ctx.joinerOf`.
   * @deprecated Only `ctx.joinerOf` needs it.
   */
  wouldOnlyJoin?(kind: string, length: number): boolean;
  /** @internal If it would only turn such a frame into text, and takes text as well: that text, made cheaply. */
  textOfFrame?(input: ByteBuffer, start: number, end: number): string | undefined;
  /** Takes an error. Pass it on with `ctx.emitError`. */
  onError?(error: Error, ctx: Context): unknown;
  /** Takes an event. Pass it on with `ctx.emitEvent`. */
  onEvent?(event: ChannelEvent, ctx: Context): unknown;
  /** Takes the clean end of input, after the last message. Pass it on with `ctx.emitEnd`. */
  onEnd?(ctx: Context): unknown;

  /** Takes an outbound message. Pass it on with `ctx.write`. An exception goes to the writer. A close waits for a promise. */
  onWrite?(message: unknown, ctx: Context): void;
  /** Whether `onWrite` encodes this message, rather than pass it on. */
  takes?(message: unknown): boolean;
  /** Takes a request to end output. Pass it on with `ctx.end`. */
  onEndOutput?(ctx: Context): unknown;
  /** Takes a request to close. Pass it on with `ctx.close`. */
  onClose?(ctx: Context): unknown;

  /** The handler has joined a pipeline. This and the hooks below need no passing on. */
  onAdded?(ctx: Context): unknown;
  /** The channel is open and all its handlers are in place. */
  onActive?(ctx: Context): unknown;
  /** One read from the connection has gone through the pipeline. */
  onReadComplete?(ctx: Context): unknown;
  /** `ctx.canEmit` is true again. */
  onResume?(ctx: Context): unknown;
  /** A message will not be used, perhaps since the channel has closed: release its stream, if it has one. */
  onDiscard?(message: unknown, ctx: Context): unknown;
  /** No handler took this error; or, told to one of a server's channels, a connection was turned away. */
  onUnhandledError?(error: Error, ctx: Context): unknown;
  /** `ctx.channel.isWritable` has changed. */
  onWritabilityChanged?(ctx: Context): unknown;
  /** The channel has closed; `error` is why, if it failed. */
  onInactive?(ctx: Context, error: Error | undefined): unknown;
  /** The handler was removed, or its channel has closed: let go of everything. */
  onRemoved?(ctx: Context): unknown;
}

const used = new WeakSet<object>();

/** The base of the built-in handlers that keep state. A field would hide a subclass's `get sharable()`. */
export abstract class StatefulHandler<F extends AnyFlow = Flow> extends Handler<F> {
  #isUsed = false;

  /** @internal Marks a handler as used, and returns whether it was. A `WeakSet` would slow each collection. */
  static use(handler: object): boolean {
    if (!(#isUsed in handler)) return used.has(handler) || !used.add(handler);
    const wasUsed = handler.#isUsed;
    handler.#isUsed = true;
    return wasUsed;
  }

  /** @internal */
  override get sharable(): boolean {
    return false;
  }

  /** @internal For subclasses whose fields are compiled to assignments. */
  override set sharable(value: boolean) {
    Object.defineProperty(this, 'sharable', { value, writable: true, configurable: true });
  }
}

/** Whether a built-in handler, whose class extends `Base` itself, is in truth a user's subclass of that class. */
export function isSubclassed(handler: object, Base: object): boolean {
  return Object.getPrototypeOf(handler.constructor) !== Base;
}

/**
 * Whether a decoder may emit a message whole, if the next handler would only join its parts. A subclass of a
 * built-in decoder, or a handler round one, may be watching the parts.
 */
export function mayMakeNoParts(decoder: object, Base: object, ctx: Context): boolean {
  return ctx.handler === decoder && ctx.nextJoiner !== undefined && !isSubclassed(decoder, Base);
}

/** A function in place of a handler. It takes every message that reaches it. */
export type HandlerFunction<Reads = unknown, Writes = unknown> = (
  message: Reads,
  ctx: Context<never, Writes>,
) => unknown;

export type Kinded = { readonly kind?: string } | null | undefined;

/** The `kind` of any message. Hot paths read it themselves: here V8 sees too many shapes to be fast. */
export function kindOf(message: unknown): string | undefined {
  return (message as Kinded)?.kind;
}

export function describeMessage(message: unknown): string {
  const kind = kindOf(message);
  if (typeof kind === 'string') return `a ${quote(kind)} message`;
  if (isBytes(message)) return 'a Uint8Array';
  return typeof message === 'string' ? 'a string' : show(message);
}

export function isPromise(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | null | undefined)?.then === 'function';
}

/** For what must be synchronous. A promise is an error, in place of a rejection that would end the process. */
export function refusePromise<Result>(result: Result, what: string): Result {
  if (!isPromise(result)) return result;
  result.then(undefined, () => {});
  throw new TypeError(`${what} must be synchronous, but returned a promise`);
}
