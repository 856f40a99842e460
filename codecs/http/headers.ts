import { COLON } from '../../buffer/ascii.js';
import { HeaderList, type HeaderPair, type HeadersInput, toPairs, weighPairs } from '../header-list.js';
import { trimBlanks } from './grammar.js';

/** One of 32 bits for a name, whatever its case. A head's bits say at once that most names are absent. */
export function nameBit(length: number, firstByte: number): number {
  return 1 << (length * 7 + firstByte);
}

function hasNameAt(text: string, at: number, name: string): boolean {
  for (let index = 0; index < name.length; index++) {
    const wanted = name.charCodeAt(index);
    const difference = wanted ^ text.charCodeAt(at + index);
    const isLetter = (wanted | 0x20) >= 0x61 && (wanted | 0x20) <= 0x7a;
    if (isLetter ? (difference | 0x20) !== 0x20 : difference !== 0 || wanted === COLON) return false;
  }
  return true;
}

/** Splits validated field lines, which may be folded or end in a bare LF. */
export function splitFields(block: string): HeaderPair[] {
  const pairs: [string, string][] = [];
  for (let at = 0; at < block.length; ) {
    const next = block.indexOf('\n', at) + 1;
    const end = next - (block[next - 2] === '\r' ? 2 : 1);
    if (block[at] === ' ' || block[at] === '\t') {
      const last = pairs[pairs.length - 1];
      const more = trimBlanks(block, at, end);
      last[1] += last[1] === '' || more === '' ? more : ` ${more}`;
    } else {
      const colon = block.indexOf(':', at);
      pairs.push([trimBlanks(block, at, colon), trimBlanks(block, colon + 1, end)]);
    }
    at = next;
  }
  return pairs;
}

/**
 * The header or trailer fields of an HTTP message, as they were received or given. Names are looked up
 * in any case. Decoded fields stay in the text of their head until they are asked for.
 */
export class HttpHeaders extends HeaderList {
  #pairs: readonly HeaderPair[] | undefined;
  /** It holds `name:value` lines that end in CRLF. Empty if there are only pairs. */
  readonly #text: string;
  /** Where the head starts in the text. */
  readonly #start: number;
  /** The offset from there of each line, and of the end of the last. */
  readonly #lines: readonly number[];
  readonly #lineCount: number;
  readonly #names: number;
  readonly #repeatedNames: number;

  /** @internal */
  constructor(
    pairs: readonly HeaderPair[] | undefined,
    text: string,
    start: number,
    lines: readonly number[],
    lineCount: number,
    names: number,
    repeatedNames: number,
  ) {
    super();
    this.#pairs = pairs;
    this.#text = text;
    this.#start = start;
    this.#lines = lines;
    this.#lineCount = lineCount;
    this.#names = names;
    this.#repeatedNames = repeatedNames;
  }

  override get(name: string): string | undefined {
    // Small enough to be inlined, where the bit of a constant name costs nothing.
    return (this.#names & nameBit(name.length, name.charCodeAt(0))) === 0 ? undefined : this.#find(name);
  }

  #find(name: string): string | undefined {
    if (this.#lineCount === 0) return super.get(name);
    const text = this.#text;
    const lines = this.#lines;
    for (let line = 1; line <= this.#lineCount; line++) {
      const at = this.#start + lines[line - 1];
      const end = this.#start + lines[line] - 2;
      if (
        at + name.length < end &&
        text.charCodeAt(at + name.length) === COLON &&
        hasNameAt(text, at, name)
      ) {
        return trimBlanks(text, at + name.length + 1, end);
      }
    }
    return undefined;
  }

  override getAll(name: string): string[] {
    if (this.mayRepeat(name)) return super.getAll(name);
    const value = this.get(name);
    return value === undefined ? [] : [value];
  }

  /** @internal False if no name with one of these `nameBit`s is there. */
  mayHave(bits: number): boolean {
    return (this.#names & bits) !== 0;
  }

  /** @internal False if the name is certain to stand at most once. */
  mayRepeat(name: string): boolean {
    return (this.#repeatedNames & nameBit(name.length, name.charCodeAt(0))) !== 0;
  }

  /** @internal The validated lines, if these fields were decoded and need no tidying. */
  get receivedLines(): string | undefined {
    if (this.#text === '') return undefined;
    return this.#text.substring(this.#start + this.#lines[0], this.#start + this.#lines[this.#lineCount]);
  }

  /** @internal */
  get heldMemory(): number {
    return this.#text.length + 16 * this.#lineCount + weighPairs(this.#pairs);
  }

  /** @internal */
  get pairs(): readonly HeaderPair[] {
    this.#pairs ??= splitFields(this.receivedLines ?? '');
    return this.#pairs;
  }

  /** @internal */
  isSameName(one: string, other: string): boolean {
    return one === other || (one.length === other.length && hasNameAt(one, 0, other));
  }

  /** @internal */
  remake(pairs: readonly HeaderPair[]): this {
    return headersOf(pairs) as this;
  }
}

const NO_LINES: readonly number[] = [0];

export function headersOf(pairs: readonly HeaderPair[]): HttpHeaders {
  let names = 0;
  let repeatedNames = 0;
  for (const pair of pairs) {
    const bit = nameBit(pair[0].length, pair[0].charCodeAt(0));
    repeatedNames |= names & bit;
    names |= bit;
  }
  return new HttpHeaders(pairs, '', 0, NO_LINES, 0, names, repeatedNames);
}

export const NO_HEADERS: HttpHeaders = headersOf([]);

export function toHeaders(input: HeadersInput | undefined): HttpHeaders {
  if (input === undefined) return NO_HEADERS;
  return input instanceof HttpHeaders ? input : headersOf(toPairs(input));
}
