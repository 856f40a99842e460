import { CR, LF } from '../../buffer/ascii.js';
import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import { indexOfByte } from '../../buffer/bytes.js';
import { type CodecError, malformed, tooLong } from '../../pipeline/codec-error.js';
import { count } from '../../support/escape.js';
import type { RedisLimits } from './grammar.js';

export const INCOMPLETE = -1;

export function messageTooLong(limits: Required<RedisLimits>, offset: number): CodecError {
  const limit = count(limits.maxMessageLength, 'byte');
  return tooLong('redis.message-too-long', 'A message is', limit, { option: 'maxMessageLength', offset });
}

/** Finds the end of the line at the reader index, and remembers how far it has looked. */
export class LineFinder {
  readonly #limits: Required<RedisLimits>;
  #searched = 0;

  constructor(limits: Required<RedisLimits>) {
    this.#limits = limits;
  }

  get isMidLine(): boolean {
    return this.#searched > 0;
  }

  /** The index of the CR of a typed line's CRLF. The line must end by the stream offset `messageLimit`. */
  findCrlf(input: ByteBuffer, messageLimit: number): number {
    const { bytes, readerIndex: start } = input;
    const lastCr = start + 1 + this.#limits.maxLineLength;
    const end = Math.min(bytes.length, messageLimit - input.origin);
    let at = start + Math.max(this.#searched, 1);
    while (at < end && at <= lastCr && bytes[at] !== CR && bytes[at] !== LF) at++;
    if (at > lastCr) throw this.#lineTooLong(input.origin + lastCr);
    if (at < end && (bytes[at] === LF || (at + 1 < end && bytes[at + 1] !== LF))) {
      const [code, found] =
        bytes[at] === LF ? ['redis.bare-lf', 'a bare LF'] : ['redis.bare-cr', 'a bare CR'];
      throw malformed(code, `Expected CRLF at the end of a line, found ${found}`, {
        offset: input.origin + at,
      });
    }
    if (at + 1 >= end && end < bytes.length) throw messageTooLong(this.#limits, messageLimit);
    this.#searched = at + 1 < end ? 0 : at - start;
    return at + 1 < end ? at : INCOMPLETE;
  }

  /** The index of the LF that ends an inline command. */
  findLf(input: ByteBuffer): number {
    const { bytes, readerIndex: start } = input;
    const { maxLineLength, maxMessageLength } = this.#limits;
    const lineFeed = indexOfByte(bytes, LF, start + this.#searched);
    const end = lineFeed < 0 ? bytes.length : lineFeed;
    const length = end - start - (end > start && bytes[end - 1] === CR ? 1 : 0);
    if (length > maxLineLength && maxLineLength < maxMessageLength)
      throw this.#lineTooLong(input.origin + start + maxLineLength);
    if (length > maxMessageLength)
      throw messageTooLong(this.#limits, input.origin + start + maxMessageLength);
    this.#searched = lineFeed < 0 ? end - start : 0;
    return lineFeed;
  }

  #lineTooLong(offset: number): CodecError {
    return tooLong('redis.line-too-long', 'A line is', count(this.#limits.maxLineLength, 'byte'), {
      option: 'maxLineLength',
      offset,
    });
  }
}
