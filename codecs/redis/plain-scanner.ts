import { CR, LF, ZERO } from '../../buffer/ascii.js';
import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import { utf8WindowOf } from '../../buffer/utf8-window.js';
import type { Context } from '../../pipeline/handler.js';
import { LONGEST_WHOLE_STRING, type RedisLimits, type RespSink, SHORTEST_VALUE } from './grammar.js';
import type { Nesting } from './nesting.js';
import { simpleText } from './scalars.js';
import { ARRAY, BULK, INTEGER, SIMPLE } from './type-bytes.js';

/** Nine digits always fit a small integer. */
const LONGEST_PLAIN_LINE = 9;
/** `$0` and two line ends. */
const SHORTEST_STRING = 6;

/**
 * The hot loop of `RespScanner`: a run of short strings, small integers and arrays that are all there and within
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
    const window = utf8WindowOf(input);
    const nesting = this.#nesting;
    const sink = this.#sink;
    const takesCommands = this.#takesCommands;
    const longestLine = this.#longestLine;
    // V8 compares with a length in floating point, unless it is told that it is small.
    const length = bytes.length | 0;
    let start = readerIndex;
    while (start + SHORTEST_VALUE < length && ctx.canEmit === true) {
      const type = bytes[start];
      if (takesCommands === true && type !== (nesting.isTopLevel ? ARRAY : BULK)) break;
      const last = Math.min(length - 2, start + 1 + longestLine);
      let lineEnd = start + 1;
      let number = 0;
      if (type === SIMPLE) while (bytes[lineEnd] > CR && lineEnd < last) lineEnd++;
      else if (type === BULK || type === INTEGER || type === ARRAY) {
        for (
          let digit = bytes[lineEnd] - ZERO;
          digit >>> 0 <= 9 && lineEnd < last;
          digit = bytes[++lineEnd] - ZERO
        )
          number = number * 10 + digit;
      }
      if (lineEnd === start + 1 || bytes[lineEnd] !== CR || bytes[lineEnd + 1] !== LF) break;
      const next = type === BULK ? lineEnd + number + 4 : lineEnd + 2;
      if (next > length || origin + next > nesting.messageLimit) break;
      let value: unknown;
      if (type === BULK) {
        if (number > this.#longestString || bytes[next - 2] !== CR || bytes[next - 1] !== LF) break;
        value = sink.bulk(input, window, lineEnd + 2, next - 2);
      } else if (type === INTEGER) value = sink.integer(number);
      else if (type === SIMPLE) value = sink.simple(simpleText(bytes, window, start + 1, lineEnd));
      else {
        if (!this.#scanArray(input, number, next)) break;
        start = input.readerIndex;
        continue;
      }
      input.moveTo(next);
      sink.add(value);
      nesting.countValue(origin + next);
      start = next;
    }
    return start > readerIndex;
  }

  /** Takes an array whose head ends at `first`: at once if it can, and otherwise its head alone. */
  #scanArray(input: ByteBuffer, length: number, first: number): boolean {
    const { bytes, origin } = input;
    const nesting = this.#nesting;
    const sink = this.#sink;
    if (length === 0 || origin + first + SHORTEST_VALUE * length > nesting.messageLimit) return false;
    nesting.admit('array', length, origin + input.readerIndex);
    const end = Math.min(bytes.length, nesting.messageLimit - origin) | 0;
    const mayBeStrings = first + SHORTEST_STRING * length <= end && bytes[first] === BULK;
    if (mayBeStrings && sink.takesArray && this.#scanStrings(input, length, first, end)) return true;
    input.moveTo(first);
    sink.aggregateHead('array', length);
    nesting.open('array', length, origin + first);
    return true;
  }

  /** Commands, and most replies that are arrays, hold nothing but short strings. */
  #scanStrings(input: ByteBuffer, count: number, first: number, end: number): boolean {
    const { bytes } = input;
    const window = utf8WindowOf(input);
    const sink = this.#sink;
    const longestLine = this.#longestLine;
    const items = new Array(count);
    let next = first;
    for (let index = 0; index < count; index++) {
      const start = next;
      if (start + SHORTEST_STRING > end || bytes[start] !== BULK) return false;
      const last = Math.min(end - 2, start + 1 + longestLine);
      let lineEnd = start + 1;
      let length = 0;
      for (
        let digit = bytes[lineEnd] - ZERO;
        digit >>> 0 <= 9 && lineEnd < last;
        digit = bytes[++lineEnd] - ZERO
      )
        length = length * 10 + digit;
      next = lineEnd + length + 4;
      if (lineEnd === start + 1 || length > this.#longestString || next > end) return false;
      if (!isCrlfAt(bytes, lineEnd) || !isCrlfAt(bytes, next - 2)) return false;
      items[index] = sink.bulk(input, window, lineEnd + 2, next - 2);
    }
    input.moveTo(next);
    sink.addArray(items);
    this.#nesting.countValue(input.origin + next);
    return true;
  }
}

function isCrlfAt(bytes: Uint8Array, at: number): boolean {
  return bytes[at] === CR && bytes[at + 1] === LF;
}
