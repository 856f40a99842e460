import { CR, LF } from '../../buffer/ascii.js';
import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import { isBytes } from '../../buffer/bytes.js';
import { readStrictUtf8 } from '../../buffer/text.js';
import { utf8WindowOf } from '../../buffer/utf8-window.js';
import { malformed } from '../../pipeline/codec-error.js';
import type { Flow } from '../../pipeline/flow.js';
import { type CodecContext, StatefulHandler } from '../../pipeline/handler.js';
import { quote } from '../../support/escape.js';
import { readOptions } from '../../support/options.js';
import { foreignHint, isUtf16, NOT_JSON, utf16Error } from './foreign.js';

export function withoutBom(text: string): string {
  return text.startsWith('\ufeff') ? text.slice(1) : text;
}

/** Reads the frames of one stream as UTF-8. */
export class FrameText {
  #state: 'first' | 'later' | 'refused' = 'first';

  /** Undefined after an error. If the stream is UTF-16, its frames were cut wrongly, and all are dropped. */
  read(frame: Uint8Array, ctx: CodecContext): string | undefined {
    if (this.#state !== 'later') return this.#state === 'first' ? this.#readFirst(frame, ctx) : undefined;
    const text = readStrictUtf8(frame);
    if (text !== undefined) return text;
    const hint = foreignHint(frame, 0, frame.length, NOT_JSON) || ' (is it Latin-1 or Windows-1252?)';
    const message = `Expected UTF-8, found other bytes in ${quote(frame)}${hint}`;
    ctx.emitError(malformed('text.bad-utf8', message, { recoverable: true }));
    return undefined;
  }

  /** The same for a line that still lies in its read, with one conversion for many. Undefined where `read` must look. */
  cut(input: ByteBuffer, start: number, end: number): string | undefined {
    if (this.#state !== 'later' || input.bytes[end - 1] === LF || input.bytes[end - 1] === CR)
      return undefined;
    const text = utf8WindowOf(input).cut(start, end);
    return text.includes('\ufffd') ? undefined : text;
  }

  #readFirst(frame: Uint8Array, ctx: CodecContext): string | undefined {
    if (frame.length === 0) return '';
    this.#state = isUtf16(frame, 0, frame.length) ? 'refused' : 'later';
    if (this.#state === 'refused') ctx.emitError(utf16Error(frame, 0, frame.length));
    const text = this.read(frame, ctx);
    return text && withoutBom(text);
  }
}

/**
 * Turns each frame into a string, and drops a BOM from the first. A frame that is not UTF-8 is reported and
 * skipped. It goes after a framing decoder, whose encoder takes strings as they are.
 *
 * @example
 * pipeline().add(new LineBasedFrameDecoder()).add(new StringDecoder()).add((line) => console.log(line));
 */
export class StringDecoder extends StatefulHandler<Flow<Uint8Array, string>> {
  override readonly name: string = 'StringDecoder';
  readonly #frames = new FrameText();

  constructor(options?: Record<string, never>) {
    super();
    readOptions('StringDecoder', {}, options ?? {});
  }

  override onRead(message: unknown, ctx: CodecContext): void {
    if (!isBytes(message)) ctx.emit(message);
    else {
      const text = this.#frames.read(message, ctx);
      if (text !== undefined) ctx.emit(text);
    }
  }
}
