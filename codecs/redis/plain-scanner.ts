import { CR, LF, ZERO } from '../../buffer/ascii.js';
import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import type { Context } from '../../pipeline/handler.js';
import { LONGEST_WHOLE_STRING, type RedisLimits, type RespSink, SHORTEST_VALUE } from './grammar.js';
import type { Nesting } from './nesting.js';
import { ARRAY, BULK, INTEGER, SIMPLE } from './type-bytes.js';

/** Nine digits always fit a small integer. */
const LONGEST_PLAIN_LINE = 9;

/**
 * The hot loop of `RespScanner`: a run of short strings, small integers and heads of arrays that are all there and within
 * every limit. It stops at anything else, errors included, and leaves that to the full grammar.
 */
export class PlainScanner {
  readonly #sink: RespSink;
  readonly #nesting: Nesting;
  readonly #takesCommands: boolean;
  readonly #longestString: number;
  readonly #longestLine: number;

  constructor(limits: Required<RedisLimits>, sink: RespSink, nesting: Nesting, takesCommands: boolean) {
    this.#sink = sink;
    this.#nesting = nesting;
    this.#takesCommands = takesCommands;
    this.#longestString = Math.min(LONGEST_WHOLE_STRING, limits.maxContentLength);
    this.#longestLine = Math.min(LONGEST_PLAIN_LINE, limits.maxLineLength);
  }

  /** Returns whether it consumed anything. */
  scan(input: ByteBuffer, ctx: Context): boolean {
    const { bytes, origin, readerIndex } = input;
    const { length } = bytes;
    const nesting = this.#nesting;
    const sink = this.#sink;
    const takesCommands = this.#takesCommands;
    const longestLine = this.#longestLine;
    let start = readerIndex;
    while (start + 3 < length && ctx.canEmit) {
      const type = bytes[start];
      if (takesCommands && type !== (nesting.isTopLevel ? ARRAY : BULK)) break;
      const lastLineEnd = Math.min(length - 2, start + 1 + longestLine);
      let lineEnd = start + 1;
      let number = 0;
      if (type === BULK || type === INTEGER || type === ARRAY) {
        for (
          let digit = bytes[lineEnd] - ZERO;
          digit >= 0 && digit <= 9 && lineEnd < lastLineEnd;
          digit = bytes[lineEnd] - ZERO
        ) {
          number = number * 10 + digit;
          lineEnd++;
        }
      } else if (type === SIMPLE) {
        while (bytes[lineEnd] > CR && lineEnd < lastLineEnd) lineEnd++;
      }
      if (lineEnd === start + 1 || bytes[lineEnd] !== CR || bytes[lineEnd + 1] !== LF) break;
      const next = type === BULK ? lineEnd + number + 4 : lineEnd + 2;
      if (next > length || origin + next > nesting.messageLimit) break;
      if (type === BULK && (number > this.#longestString || bytes[next - 2] !== CR || bytes[next - 1] !== LF))
        break;
      if (type === ARRAY) {
        if (!this.#openArray(input, number, next)) break;
        start = next;
        continue;
      }
      input.moveTo(next);
      if (type === BULK) sink.bulk(input, input.window, lineEnd + 2, next - 2);
      else if (type === INTEGER) sink.integer(number);
      else sink.simple(input, start + 1, lineEnd);
      nesting.countValue(origin + next);
      start = next;
    }
    return start > readerIndex;
  }

  #openArray(input: ByteBuffer, length: number, next: number): boolean {
    const nesting = this.#nesting;
    if (length === 0 || input.origin + next + SHORTEST_VALUE * length > nesting.messageLimit) return false;
    nesting.admit('array', length, input.origin + input.readerIndex);
    input.moveTo(next);
    this.#sink.aggregateHead('array', length);
    nesting.open('array', length, input.origin + next);
    return true;
  }
}
