import { ByteQueue } from '../buffer/byte-queue.js';
import { NO_BYTES } from '../buffer/bytes.js';
import { pinnedBy } from '../buffer/weigh.js';
import type { CodecError } from '../pipeline/codec-error.js';
import type { AnyFlow, Flow } from '../pipeline/flow.js';
import { type Context, isPromise, StatefulHandler } from '../pipeline/handler.js';
import { count } from '../support/escape.js';
import { integer, type Options, readOptions } from '../support/options.js';
import { Joining } from './joining.js';

/** Options of every aggregator. */
export interface MessageAggregatorOptions {
  /** The most bytes of content that one message may have. Default 8 MiB, and 512 MiB for RESP. */
  maxContentLength?: number | undefined;
}

/** What a message is to an aggregator. Undefined means that it passes by. */
export type PartRole = 'head' | 'content' | 'end' | 'whole' | undefined;

/** A reply to a head, written before its content is read. With `refuse`, the message is then discarded. */
export interface ContinueResponse {
  readonly response?: unknown;
  readonly refuse?: boolean;
}

export const AGGREGATOR_OPTIONS: Options<MessageAggregatorOptions> = {
  maxContentLength: integer(8 * 2 ** 20),
};

/**
 * Joins a head, content parts and an end into one message, within `maxContentLength`. A subclass says
 * what the parts of its protocol are; this class checks limits, discards, and reports truncation.
 *
 * @example
 * class FileAggregator extends MessageAggregator<FileHead, FileChunk, FileEnd, File> {
 *   protected roleOf(message: unknown) { return ROLES[(message as FilePart).kind]; }
 *   protected declaredLength(head: FileHead) { return head.size; }
 *   protected contentOf(part: FileChunk | File) { return part.data; }
 *   protected assemble(head: FileHead, data: Uint8Array): File { return { kind: 'file', name: head.name, data }; }
 * }
 */
export abstract class MessageAggregator<
  Head,
  Content,
  End,
  Whole,
  F extends AnyFlow = Flow<Head | Content | End, Whole>,
> extends StatefulHandler<F> {
  readonly maxContentLength: number;
  readonly #joining: Joining;
  #head: Head | undefined;
  #headMemory = 0;
  /** The content of messages that have none. Each connection has its own, since a user can transfer it. */
  #empty: Uint8Array | undefined;
  // Most messages have one content part at most, which needs no buffer and no copy.
  #first = NO_BYTES;
  #parts: ByteQueue | undefined;

  constructor(options?: MessageAggregatorOptions) {
    super();
    this.maxContentLength = readOptions(new.target.name, AGGREGATOR_OPTIONS, options).maxContentLength;
    this.#joining = new Joining(this.maxContentLength, () => {
      this.#head = this.#parts = undefined;
      this.#first = NO_BYTES;
      this.#headMemory = 0;
    });
  }

  /** Whether a message is a head, content, an end, already whole, or none of this aggregator's business. */
  protected abstract roleOf(message: unknown): PartRole;

  /** The bytes of a content part, or of a message that arrived whole. */
  protected abstract contentOf(message: Content | Whole): Uint8Array;

  /** Makes the whole message. */
  protected abstract assemble(head: Head, content: Uint8Array, end: End): Whole;

  /** The length that a head announces, if it does. A message that is too long is then refused at once. */
  protected declaredLength(_head: Head): number | undefined {
    return undefined;
  }

  /** The length that a message is known to reach, from a content part, where its pieces announce theirs. */
  protected declaredSoFar(_part: Content): number | undefined {
    return undefined;
  }

  /** What to answer to a head whose length fits or is unknown. Input is paused while a promise is pending. */
  protected continueResponse(
    _head: Head,
    _ctx: Context,
  ): ContinueResponse | undefined | PromiseLike<ContinueResponse | undefined> {
    return undefined;
  }

  /** Called once for a message that is too long, the rest of which is discarded. By default, passes the error on. */
  protected onOversize(_start: Head | Whole, error: CodecError, ctx: Context): void {
    ctx.emitError(error);
  }

  /** Called after a refusal from `continueResponse` has been written. */
  protected onRefused(_head: Head, _ctx: Context): void {}

  /** Drops every later message, for a protocol that cannot go on after a loss. */
  protected discardAll(): void {
    this.#joining.isClosed = true;
  }

  /**
   * Whether it is between messages, is not discarding all, and has room for this length.
   * @deprecated Only `wouldOnlyJoin` needs it.
   */
  protected isReadyToJoin(length: number): boolean {
    const joining = this.#joining;
    return joining.state === 'between' && joining.isClosed === false && length <= this.maxContentLength;
  }

  /** @internal Whether it never writes, so that it cannot get ahead of a reply that is owed. */
  protected get isSilent(): boolean {
    const base = MessageAggregator.prototype;
    return this.continueResponse === base.continueResponse && this.onOversize === base.onOversize;
  }

  override get heldBytes(): number {
    return this.#joining.length;
  }

  override heldMemory(ctx: Context): number {
    if (this.#joining.state !== 'joining') return 0;
    this.#headMemory ||= ctx?.weigh?.(this.#head) ?? 0;
    return this.#headMemory + this.heldOutsideHeap();
  }

  /** @internal */
  override heldOutsideHeap(): number {
    return this.#parts?.heldMemory ?? pinnedBy(this.#first);
  }

  override get holdsInput(): boolean {
    return this.#joining.state !== 'between';
  }

  override onRead(message: unknown, ctx: Context): unknown {
    if (this.#joining.isClosed === true) return;
    const role = this.roleOf(message);
    // Undefined goes first, so that the other comparisons see only strings, which V8 compares by address.
    if (role === undefined) return ctx.emit(message);
    if (role === 'whole') return this.#pass(message as Whole, ctx);
    if (role === 'head') return this.#begin(message as Head, ctx);
    return role === 'content' ? this.#add(message as Content, ctx) : this.#finish(message as End, ctx);
  }

  override onError(error: Error, ctx: Context): void {
    this.#joining.onError(error, ctx);
  }

  override onEnd(ctx: Context): void {
    this.#joining.onEnd(ctx);
  }

  override onRemoved(ctx: Context): void {
    this.#joining.onRemoved(ctx);
  }

  #begin(head: Head, ctx: Context): unknown {
    if (ctx.awaitReplies(head, this.isSilent)) return undefined;
    if (this.#joining.state === 'joining')
      this.#joining.reportDisorder('content or an end', 'a new head', ctx);
    // Should a hook throw, the parts that follow are dropped rather than reported one by one.
    this.#joining.state = 'discarding';
    const declared = this.declaredLength(head) ?? 0;
    if (declared > this.maxContentLength) return this.#refuse(head, `${count(declared, 'byte')} is`, 0, ctx);
    const answer = this.continueResponse(head, ctx);
    if (!isPromise(answer)) return this.#admit(head, answer, ctx);
    return ctx.holdUntil(answer.then((settled) => this.#admit(head, settled, ctx)));
  }

  #admit(head: Head, answer: ContinueResponse | undefined, ctx: Context): void {
    if (answer?.response !== undefined) ctx.write(answer.response);
    if (answer?.refuse) this.onRefused(head, ctx);
    else {
      this.#joining.state = 'joining';
      this.#head = head;
    }
  }

  #add(part: Content, ctx: Context): void {
    if (this.#joining.state === 'between') this.#joining.reportDisorder('a head', 'content', ctx);
    if (this.#joining.state !== 'joining') return;
    const bytes = this.contentOf(part);
    const isDeclaredOver = (this.declaredSoFar(part) ?? 0) > this.maxContentLength;
    const excess = isDeclaredOver
      ? bytes.length
      : this.#joining.length + bytes.length - this.maxContentLength;
    if (excess > 0 || isDeclaredOver) {
      this.#refuse(this.#head as Head, 'the message is', excess, ctx);
      return;
    }
    if (this.#joining.length === 0) this.#first = bytes;
    else {
      this.#parts ??= new ByteQueue();
      if (this.#parts.length === 0) this.#parts.append(this.#first);
      this.#parts.gather(bytes);
    }
    this.#joining.length += bytes.length;
  }

  #finish(end: End, ctx: Context): void {
    if (this.#joining.state === 'between') this.#joining.reportDisorder('a head', 'an end', ctx);
    const isJoining = this.#joining.state === 'joining';
    const head = this.#head as Head;
    this.#empty ??= new Uint8Array(0);
    const content = this.#joining.length === 0 ? this.#empty : (this.#parts?.join() ?? this.#first);
    this.#joining.enter('between');
    if (isJoining) ctx.emit(this.assemble(head, content, end));
  }

  #pass(message: Whole, ctx: Context): void {
    if (this.#joining.state === 'joining')
      this.#joining.reportDisorder('content or an end', 'a whole message', ctx);
    const { length } = this.contentOf(message);
    if (length <= this.maxContentLength) ctx.emit(message);
    else if (!ctx.awaitReplies(message)) {
      this.#refuse(message, `${count(length, 'byte')} is`, 0, ctx);
      this.#joining.state = 'between';
    }
  }

  #refuse(start: Head | Whole, amount: string, excess: number, ctx: Context): void {
    this.onOversize(start, this.#joining.refuse(start, amount, excess, ctx), ctx);
  }
}
