import { BACKSLASH, CR, LF, QUOTE, SPACE, TAB } from '../../buffer/ascii.js';

export const COMMA = 0x2c;
export const OPEN_ARRAY = 0x5b;
export const CLOSE_ARRAY = 0x5d;
const OPEN_OBJECT = 0x7b;
const CLOSE_OBJECT = 0x7d;

export function isWhitespace(byte: number): boolean {
  return byte === SPACE || byte === LF || byte === CR || byte === TAB;
}

export function opens(byte: number): boolean {
  return byte === OPEN_OBJECT || byte === OPEN_ARRAY;
}

export function closes(byte: number): boolean {
  return byte === CLOSE_OBJECT || byte === CLOSE_ARRAY;
}

function endsWord(byte: number): boolean {
  return isWhitespace(byte) || byte === COMMA || byte === QUOTE || opens(byte) || closes(byte);
}

/** Finds where one value ends, by its brackets and quotes alone. */
export class ValueScanner {
  /** A word is a number, `true`, `false` or `null`, or else no JSON. */
  isWord = false;
  /** `broken` is at a line end inside a string, which JSON does not allow. */
  outcome: 'unfinished' | 'whole' | 'broken' = 'whole';
  #depth = 0;
  #isInString = false;
  #isEscaped = false;

  /** Takes the first byte of a value. */
  begin(byte: number): void {
    this.#depth = opens(byte) ? 1 : 0;
    this.#isInString = byte === QUOTE;
    this.#isEscaped = false;
    this.isWord = !this.#isInString && this.#depth === 0;
    this.outcome = 'unfinished';
  }

  /** Goes on from this index, and returns the index at which it has stopped. */
  scan(bytes: Uint8Array, from: number): number {
    let at = from;
    while (at < bytes.length && this.outcome === 'unfinished') {
      if (this.#isInString) at = this.#scanString(bytes, at);
      else if (!this.isWord) this.#take(bytes[at++]);
      else if (endsWord(bytes[at])) this.outcome = 'whole';
      else at++;
    }
    return at;
  }

  #take(byte: number): void {
    if (byte === QUOTE) this.#isInString = true;
    else if (opens(byte)) this.#depth++;
    else if (closes(byte) && --this.#depth === 0) this.outcome = 'whole';
  }

  #scanString(bytes: Uint8Array, from: number): number {
    let isEscaped = this.#isEscaped;
    let at = from;
    for (; at < bytes.length; at++) {
      const byte = bytes[at];
      if (byte === LF || (byte === QUOTE && !isEscaped)) break;
      isEscaped = byte === BACKSLASH && !isEscaped;
    }
    this.#isEscaped = isEscaped;
    if (at === bytes.length) return at;
    this.#isInString = false;
    if (bytes[at] === LF) this.outcome = 'broken';
    else if (this.#depth === 0) this.outcome = 'whole';
    return at + 1;
  }
}
