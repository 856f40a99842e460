import type { Flow } from '../pipeline/flow.js';
import type { Context } from '../pipeline/handler.js';
import { callback, type Options, readOptions } from '../support/options.js';
import { isReply, RequestHandler } from './request-handler.js';

/** Options of `SerialHandler`. */
export interface SerialHandlerOptions {
  /** Whether an inbound message gets a reply. Default: as the codec's rules say, and otherwise all do. */
  expectsReply?: { method(request: unknown): boolean }['method'] | undefined;
  /** Whether a written message, or head, is the reply. Default: as the codec's rules say, and otherwise all are. */
  isReply?: { method(message: unknown): boolean }['method'] | undefined;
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
export class SerialHandler extends RequestHandler<Flow> {
  override readonly name: string = 'SerialHandler';
  readonly #options: SerialHandlerOptions;
  #ctx: Context | undefined;
  /** Written heads that have no end yet. */
  #openHeads = 0;
  #isReplying = false;
  #endService: (() => void) | undefined;

  /** @internal */
  override get needsChannel(): string {
    return 'use it with attach, connect or listen';
  }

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
    const rules = ctx.rulesFor(message);
    const part = rules?.partOf?.(message);
    if (this.#openHeads === 0) {
      if (part === 'content' || part === 'end') return;
      this.#isReplying = this.#options.isReply ? this.#options.isReply(message) : isReply(message, ctx);
    }
    this.#openHeads += part === 'head' ? 1 : part === 'end' ? -1 : 0;
    if (this.#isReplying && this.#openHeads === 0) this.release(ctx);
  }

  override onRemoved(): void {
    this.#endService?.();
    this.#endService = undefined;
  }

  /** @internal */
  protected override release(ctx: Context): void {
    this.onRemoved();
    super.release(ctx);
  }

  /** @internal */
  protected serve(request: unknown, ctx: Context): void {
    this.#ctx = ctx;
    let expectsReply = false;
    try {
      expectsReply =
        (this.#options.expectsReply ? this.#options : ctx.rulesFor(request))?.expectsReply?.(request) ?? true;
      if (expectsReply) this.#endService = ctx.countInService(request);
      ctx.emit(request);
    } finally {
      if (!expectsReply) this.release(ctx);
    }
  }
}
