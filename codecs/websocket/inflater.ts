import { ByteQueue } from '../../buffer/byte-queue.js';
import { concat, NO_BYTES, viewOf } from '../../buffer/bytes.js';
import { Utf8Check } from '../../buffer/utf8-check.js';
import { type CodecError, isCodecError, malformed, toError, tooLong } from '../../pipeline/codec-error.js';
import { type Context, Handler } from '../../pipeline/handler.js';
import { count } from '../../support/escape.js';
import { badText, raiseViolation } from './grammar.js';
import { END, Fragment, type WebSocketPart } from './messages.js';
import { inflateRaw, type Zlib } from './raw-inflate.js';

export interface InflateLimits {
  /** What is inflated at once may have this many bytes, this many streams in them, and this much output. */
  readonly input: number;
  readonly streams: number;
  readonly output: number;
}

const WINDOW_SIZE = 32 * 1024;

/**
 * The four bytes that a sender leaves out (RFC 7692, 7.2.1), and an empty last block. With that, zlib tells a
 * message that is cut short from one that is whole.
 */
export const TAIL: Uint8Array = Uint8Array.of(0, 0, 0xff, 0xff, 1, 0, 0, 0xff, 0xff);

/**
 * Inflates compressed messages, each at once when it has ended. Between messages it keeps only the window, which
 * takes less memory than a zlib stream and outlives a last block.
 */
export class WebSocketInflater extends Handler {
  override readonly name: string = 'WebSocketInflater';
  protected hasFailed = false;
  readonly #zlib: Zlib;
  readonly #limits: InflateLimits;
  readonly #keepsWindow: boolean;
  /** The latest output is at the end of the part that is used. */
  #history = NO_BYTES;
  #historyLength = 0;
  /** Set inside a compressed message. */
  #input: ByteQueue | undefined;
  #isInPieces = false;
  #text: Utf8Check | undefined;

  constructor(zlib: Zlib, limits: InflateLimits, keepsWindow: boolean) {
    super();
    this.#zlib = zlib;
    this.#limits = limits;
    this.#keepsWindow = keepsWindow;
  }

  override get heldBytes(): number {
    return this.#input?.length ?? 0;
  }

  /** @internal */
  override heldOutsideHeap(): number {
    return this.heldMemory();
  }

  override heldMemory(): number {
    return this.#history.length + (this.#input?.heldMemory ?? 0);
  }

  override onRead(message: unknown, ctx: Context): void {
    if (this.hasFailed) return;
    const part = message as WebSocketPart;
    const input = this.#input;
    try {
      if (part?.kind === 'websocket.head' && part.isCompressed) {
        this.#input = new ByteQueue();
        this.#isInPieces = false;
        this.#text = part.type === 'text' ? new Utf8Check() : undefined;
        ctx.emit({ ...part, length: undefined, isCompressed: false });
      } else if (input && part?.kind === 'websocket.content') this.#add(part.data, input, ctx);
      else if (input && part?.kind === 'websocket.end') this.#end(input, ctx);
      else ctx.emit(message);
    } catch (thrown) {
      this.fail(thrown, ctx);
    }
  }

  /** Takes what is too much to inflate at once. The last piece ends with `TAIL`, and `finish` must follow it. */
  protected inflatePiece(_piece: Uint8Array, _isLast: boolean, _ctx: Context): void {
    const limit = count(this.#limits.output, 'byte');
    throw tooLong('aggregator.too-long', 'A compressed message is', limit, { option: 'maxContentLength' });
  }

  protected get dictionary(): Uint8Array | undefined {
    const end = this.#historyLength;
    return end === 0 ? undefined : viewOf(this.#history, Math.max(0, end - WINDOW_SIZE), end);
  }

  protected deliver(data: Uint8Array, ctx: Context): void {
    const bad = this.#text?.findFault(data) ?? -1;
    this.#remember(data);
    ctx.emit(new Fragment(bad < 0 ? data : viewOf(data, 0, bad)));
    if (bad >= 0) throw badText(viewOf(data, bad));
  }

  protected finish(ctx: Context): void {
    if (this.#text?.isInsideCharacter) throw badText(NO_BYTES);
    if (!this.#keepsWindow) [this.#history, this.#historyLength] = [NO_BYTES, 0];
    ctx.emit(END);
  }

  protected fail(thrown: unknown, ctx: Context): void {
    if (this.hasFailed) return;
    this.hasFailed = true;
    this.#input = undefined;
    raiseViolation(isCodecError(thrown) ? thrown : badDeflate(toError(thrown)), ctx);
  }

  #add(data: Uint8Array, input: ByteQueue, ctx: Context): void {
    input.gather(data);
    this.#isInPieces ||= input.length > this.#limits.input;
    if (!this.#isInPieces) return;
    this.inflatePiece(input.join(), false, ctx);
  }

  #end(input: ByteQueue, ctx: Context): void {
    this.#input = undefined;
    let rest = concat([...input.take(), TAIL]);
    let room = this.#limits.output;
    // A sender may end its stream inside a message, and start another.
    for (let streams = 0; !this.#isInPieces && rest.length > TAIL.length; streams++) {
      const result =
        streams < this.#limits.streams ? inflateRaw(this.#zlib, rest, this.dictionary, room) : undefined;
      this.#isInPieces = result === undefined;
      if (!result) break;
      room -= result.data.length;
      rest = viewOf(rest, result.consumed);
      this.deliver(result.data, ctx);
    }
    if (this.#isInPieces) this.inflatePiece(rest, true, ctx);
    else if (rest.length === 0 || rest.length === TAIL.length) this.finish(ctx);
    else throw cutShort();
  }

  #remember(data: Uint8Array): void {
    const added = viewOf(data, Math.max(0, data.length - WINDOW_SIZE));
    if (this.#historyLength + added.length > this.#history.length) {
      const kept = this.dictionary ?? NO_BYTES;
      this.#history = new Uint8Array(Math.min(2 * WINDOW_SIZE, 2 * (kept.length + added.length)));
      this.#history.set(kept);
      this.#historyLength = kept.length;
    }
    this.#history.set(added, this.#historyLength);
    this.#historyLength += added.length;
  }
}

export function cutShort(): CodecError {
  return badDeflate(new Error('unexpected end of file'));
}

function badDeflate(cause: Error): CodecError {
  return malformed(
    'websocket.bad-deflate',
    `Expected deflate data in a compressed message: ${cause.message}`,
    { cause },
  );
}
