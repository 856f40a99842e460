import { httpContent } from '../../codecs/http/messages.js';
import type { Context } from '../../pipeline/handler.js';

/** A body that comes over time: a Web or Node stream, or an async generator. */
export type BodySource = ReadableStream<Uint8Array | string> | AsyncIterable<Uint8Array | string>;

type Next = { readonly done?: boolean; readonly value?: Uint8Array | string };

/** Reads a body source, and can stop it even while a read is pending. */
export class OutboundBody {
  readonly next: () => Promise<Next>;
  readonly #cancel: () => unknown;
  #isCancelled = false;

  constructor(source: BodySource) {
    if ('getReader' in source) {
      const reader = source.getReader();
      this.next = () => reader.read();
      this.#cancel = () => reader.cancel();
    } else {
      const iterator = source[Symbol.asyncIterator]();
      this.next = () => iterator.next();
      // A Node stream's iterator ignores `return` while it is waiting for data.
      const { destroy } = source as { destroy?: () => unknown };
      this.#cancel = () => (destroy ? void destroy.call(source) : iterator.return?.());
    }
  }

  get isCancelled(): boolean {
    return this.#isCancelled;
  }

  cancel(): void {
    if (this.#isCancelled) return;
    this.#isCancelled = true;
    // Cancelling a source that has failed rejects with the failure that is already being reported.
    Promise.resolve(this.#cancel()).catch(() => {});
  }

  /** Writes the rest as content parts, as fast as the peer reads. Resolves with whether it got to the end. */
  async pump(ctx: Context, first: Promise<Next> = this.next()): Promise<boolean> {
    try {
      for (let next = await first; !next.done && !this.#isCancelled; next = await this.next()) {
        ctx.write(httpContent(next.value as Uint8Array));
        if (!ctx.channel.isWritable) await ctx.channel.whenWritable().catch(() => this.cancel());
      }
      return !this.#isCancelled;
    } catch (error) {
      if (this.#isCancelled) return false;
      this.cancel();
      throw error;
    }
  }
}
