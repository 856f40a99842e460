import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import type { Bytes } from '../../buffer/bytes.js';
import { type CodecError, malformed, tooLong, truncated } from '../../pipeline/codec-error.js';
import { type Context, refusePromise } from '../../pipeline/handler.js';
import type { Timer } from '../../pipeline/timer.js';
import { count, quote } from '../../support/escape.js';
import { callback, integer, milliseconds, type Option, type Options } from '../../support/options.js';
import { ByteToMessageDecoder } from '../byte-to-message-decoder.js';

/** What guards a link that can lose or change bytes. */
export type FrameGuards = {
  /**
   * Sees each frame before any stripping, and after unstuffing. False is a recoverable error, and a decoder that can
   * hunt then searches again from the frame's second byte.
   */
  check?: ((frame: Bytes) => boolean) | undefined;
  /** On a channel, this many milliseconds of silence inside a frame drop it with a recoverable error. Default 0: never. */
  gapTimeout?: number | undefined;
};

/** The options of every framing decoder. */
export interface FrameDecoderOptions extends FrameGuards {
  /** The whole frame before stripping where a frame states its length, and otherwise the payload. Default 8 MiB. */
  maxFrameLength?: number | undefined;
}

/** The rules of those of a decoder's options that a fixture or a flag can give. */
export type PlainOptions<Given, Unset extends Exclude<keyof Given, keyof FrameGuards> = never> = Options<
  Omit<Given, keyof FrameGuards>,
  Unset
>;

export const GUARDS: Options<FrameGuards, 'check'> = { check: callback(), gapTimeout: milliseconds(0) };
export const MAX_FRAME_LENGTH: Option<number> = integer(8 * 2 ** 20);
export const FRAME_LIMIT: PlainOptions<FrameDecoderOptions> = { maxFrameLength: MAX_FRAME_LENGTH };
export const FRAME_OPTIONS: Options<FrameDecoderOptions, 'check'> = { ...FRAME_LIMIT, ...GUARDS };

/** Of a frame with no header, `skipped` has this much of the start. */
const SHOWN_START = 16;

/** The base of framing decoders. It has what they share: `check`, `gapTimeout`, and the frame that the end cuts. */
export abstract class FrameDecoder extends ByteToMessageDecoder<Bytes> {
  /** @internal */
  protected readonly frameCheck: FrameGuards['check'];
  readonly #gapTimeout: number;
  #gap: Timer | undefined;

  /** @internal */
  constructor({ check, gapTimeout = 0 }: FrameGuards) {
    super();
    this.frameCheck = check;
    this.#gapTimeout = gapTimeout;
  }

  /** @internal Forgets the frame under way. `error` is for what is left of it, unless that has had one. */
  protected abstract cutFrame(input: ByteBuffer, error: CodecError, ctx: Context): void;

  /** @internal */
  override get needsChannel(): string | undefined {
    return this.#gapTimeout > 0 ? 'leave out gapTimeout, or use attach' : undefined;
  }

  override onRead(message: unknown, ctx: Context): void {
    super.onRead(message, ctx);
    if (this.#gapTimeout > 0) this.#watchGap(ctx);
  }

  override onResume(ctx: Context): void {
    super.onResume(ctx);
    if (this.#gapTimeout > 0) this.#watchGap(ctx);
  }

  /** @internal */
  protected passes(frame: Uint8Array): boolean {
    const verdict: unknown = refusePromise(this.frameCheck?.(frame), 'check');
    if (verdict === undefined) throw new TypeError('check must return true or false');
    return !!verdict;
  }

  /** @internal Whether a frame that is known to be in step may be delivered. If not, it has been reported. */
  protected admits(frame: Uint8Array, offset: number, ctx: Context): boolean {
    const isGood = this.passes(frame);
    if (!isGood) ctx.emitError(failedCheck(frame, offset));
    return isGood;
  }

  #watchGap(ctx: Context): void {
    this.#gap ??= ctx.timer(() => {
      // In a pause, the rest may be waiting to be read.
      if (!ctx.canEmit || !this.holdsInput) return;
      const message = `The peer was silent for ${this.#gapTimeout} ms inside a frame; raise gapTimeout to wait longer`;
      const details = { message, option: 'gapTimeout', offset: this.streamOffset, recoverable: true };
      this.dropInput((input) => this.cutFrame(input, truncated('frame.gap', '', details), ctx));
    });
    if (this.holdsInput) this.#gap.start(this.#gapTimeout);
    else this.#gap.stop();
  }
}

export function failedCheck(frame: Uint8Array, offset: number): CodecError {
  const message = `A frame of ${count(frame.length, 'byte')} has failed its check: ${quote(frame)}`;
  return malformed('frame.check-failed', message, { offset, recoverable: true });
}

/** For the frame that starts at this index. */
export function frameTooLong(
  what: string,
  limit: number,
  input: ByteBuffer,
  start: number,
  headerLength: number = Math.min(limit + 1, SHOWN_START),
): CodecError {
  return tooLong('frame.too-long', what, count(limit, 'byte'), {
    option: 'maxFrameLength',
    offset: input.origin + start,
    recoverable: true,
    skipped: input.range(start, Math.min(input.writerIndex, start + headerLength)).slice(),
  });
}

export function frameTruncated({ readableBytes, origin, writerIndex }: ByteBuffer): CodecError {
  return truncated('frame.truncated', `a frame, after ${count(readableBytes, 'byte')} of it`, {
    offset: origin + writerIndex,
  });
}
