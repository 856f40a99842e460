import { httpContent } from '../../codecs/http/messages.js';
import type { Context } from '../../pipeline/handler.js';

/** A body that comes over time: a Web or Node stream, or an async generator. */
export type BodySource = ReadableStream<Uint8Array | string> | AsyncIterable<Uint8Array | string>;

type Next = { readonly done?: boolean; readonly value?: Uint8Array | string };
type NodeStream = { on?(event: 'error', listener: () => void): unknown; destroy?(): unknown };

function ignore(): void {}

/** A Node stream that fails while nobody is reading it ends the process. Its reader still gets the error. */
export function tame(source: BodySource): void {
  (source as NodeStream).on?.('error', ignore);
}

/** Stopping a source that has failed gives the failure that is being reported, or that nobody can be told of. */
function quietly(stop: () => unknown): void {
  (async () => stop())().catch(ignore);
}

/** Stops a source that will not be read. One that somebody else is reading is left to them. */
export function releaseSource(source: BodySource): void {
  quietly(() => new OutboundBody(source).cancel());
}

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
      tame(source);
      const iterator = source[Symbol.asyncIterator]();
      this.next = () => iterator.next();
      // A Node stream's iterator ignores `return` while it is waiting for data.
      const stream = source as NodeStream;
      this.#cancel = () => (stream.destroy ? void stream.destroy() : iterator.return?.());
    }
  }

  cancel(): void {
    if (this.#isCancelled) return;
    this.#isCancelled = true;
    quietly(this.#cancel);
  }

  /** Writes the rest as content parts, as fast as the peer reads. Resolves with whether it got to the end. */
  async pump(ctx: Context, first?: Promise<Next>): Promise<boolean> {
    try {
      for (
        let next = await (first ?? this.next());
        !next.done && !this.#isCancelled;
        next = await this.next()
      ) {
        ctx.write(httpContent(next.value as Uint8Array));
        // This also gives other connections their turn, when the source and the peer are always ready.
        await ctx.channel.whenWritable().catch(() => this.cancel());
      }
      return !this.#isCancelled;
    } catch (error) {
      if (this.#isCancelled) return false;
      this.cancel();
      throw error;
    }
  }
}
