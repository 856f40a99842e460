import { type CodecError, isCodecError, malformed, tooLong, truncated } from '../pipeline/codec-error.js';
import type { Context } from '../pipeline/handler.js';
import { count } from '../support/escape.js';

/**
 * What every aggregator does, whatever it joins: it keeps a message within its limit, discards the rest of one
 * that it refuses, and gives one error for each message that is lost.
 */
export class Joining {
  state: 'between' | 'joining' | 'discarding' = 'between';
  /** The bytes of content so far. */
  length = 0;
  /** Set for a protocol that cannot go on after a loss. */
  isClosed = false;
  readonly #limit: number;
  readonly #clear: () => void;

  /** `clear` lets go of what has been joined. */
  constructor(limit: number, clear: () => void) {
    this.#limit = limit;
    this.#clear = clear;
  }

  enter(state: 'between' | 'discarding'): void {
    this.state = state;
    this.length = 0;
    this.#clear();
  }

  /** `excess` takes the offset back to the first byte over the limit, wherever the reads were cut. */
  refuse(skipped: unknown, amount: string, excess: number, ctx: Context): CodecError {
    this.enter('discarding');
    const offset = Math.max(0, ctx.streamOffset - excess);
    const details = { option: 'maxContentLength', offset, recoverable: true, skipped };
    return tooLong('aggregator.too-long', `Content of ${amount}`, count(this.#limit, 'byte'), details);
  }

  reportDisorder(expected: string, found: string, ctx: Context): void {
    this.enter('discarding');
    ctx.emitError(malformed('aggregator.part-out-of-order', `Expected ${expected}, found ${found}`));
  }

  onError(error: Error, ctx: Context): void {
    const endsStream = isCodecError(error) && !error.recoverable;
    // A message that was refused has had its one error, even if it is then cut short.
    const isRepeat =
      endsStream && (this.isClosed || (error.kind === 'truncated' && this.state === 'discarding'));
    if (endsStream && this.state === 'joining') this.enter('discarding');
    if (!isRepeat) ctx.emitError(error);
  }

  /** `skipped` is what it has of a message that this cuts. */
  onEnd(ctx: Context, skipped?: unknown): void {
    this.#abandon('Input ended', ctx, skipped);
    ctx.emitEnd();
  }

  onRemoved(ctx: Context, skipped?: unknown): void {
    if (ctx.channel.isOpen) this.#abandon(`${ctx.name} was removed`, ctx, skipped);
    this.enter('between');
  }

  #abandon(reason: string, ctx: Context, skipped: unknown): void {
    if (this.state !== 'joining') return;
    const message = `${reason} inside a message, after ${count(this.length, 'byte')} of its content`;
    this.enter('between');
    ctx.emitError(truncated('aggregator.truncated', '', { message, skipped }));
  }
}
