import type { Flow } from '../pipeline/flow.js';
import type { Context } from '../pipeline/handler.js';
import { callback, type Options, readOptions } from '../support/options.js';
import { isContent, isEnd, isHead, isReplyByDefault } from './exchange.js';
import { OneAtATime } from './one-at-a-time.js';

/** Options of `SerialHandler`. */
export interface SerialHandlerOptions {
  /** Whether an inbound message gets a reply. Default: all do. */
  expectsReply?(request: unknown): boolean;
  /** Whether a written message, or head, is the reply. Default: all but pushes, heart-beats, MESSAGE frames and 1xx. */
  isReply?(message: unknown): boolean;
}

const OPTIONS: Options<SerialHandlerOptions, keyof SerialHandlerOptions> = {
  expectsReply: callback(),
  isReply: callback(),
};

/**
 * Lets one inbound message through at a time, and the next once its reply has been written.
 *
 * @example
 * pipeline()
 *   .add(new LineEncoder())
 *   .add(new LineBasedFrameDecoder())
 *   .add(new SerialHandler())
 *   .add(async (line, ctx) => ctx.write(await lookUp(line)));
 */
export class SerialHandler extends OneAtATime<
  Flow<never, never, never, never, { readonly kind: 'redis.content' | 'redis.aggregate-end' }>
> {
  override readonly name: string = 'SerialHandler';
  readonly #options: SerialHandlerOptions;
  #ctx: Context | undefined;
  #isStreamingReply = false;

  constructor(options?: SerialHandlerOptions) {
    super();
    this.#options = readOptions('SerialHandler', OPTIONS, options);
  }

  /** Declares that the message being served has no reply, and lets the next one through. */
  skipReply(): void {
    if (this.#ctx) this.release(this.#ctx);
  }

  override onWrite(message: unknown, ctx: Context): void {
    ctx.write(message);
    if (isContent(message)) return;
    const isReply = isEnd(message)
      ? this.#isStreamingReply
      : (this.#options.isReply ?? isReplyByDefault)(message);
    this.#isStreamingReply = isReply && isHead(message);
    if (isReply && !this.#isStreamingReply) this.release(ctx);
  }

  /** @internal */
  protected serve(request: unknown, ctx: Context): void {
    this.#ctx = ctx;
    let expectsReply = false;
    try {
      expectsReply = this.#options.expectsReply?.(request) ?? true;
      ctx.emit(request);
    } finally {
      if (!expectsReply) this.release(ctx);
    }
  }
}
