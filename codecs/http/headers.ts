import { COLON } from '../../buffer/ascii.js';
import { HeaderList, type HeaderPair, type HeadersInput, toPairs } from '../header-list.js';
import { LOWER_TOKEN, trimBlanks } from './grammar.js';

/** One of 30 bits for a name, whatever its case. A head's bits say at once that most names are absent. */
export function nameBit(length: number, firstByte: number): number {
  return 1 << ((length * 7 + (firstByte | 0x20)) % 30);
}

function hasNameAt(text: string, at: number, name: string): boolean {
  for (let index = 0; index < name.length; index++) {
    const wanted = LOWER_TOKEN[name.charCodeAt(index)];
    if (!wanted || wanted !== LOWER_TOKEN[text.charCodeAt(at + index)]) return false;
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
  /** From `#start` to `#end` it holds `name:value` lines that end in CRLF. Empty if there are only pairs. */
  readonly #text: string;
  readonly #start: number;
  readonly #end: number;
  readonly #names: number;
  readonly #repeatedNames: number;

  /** @internal */
  constructor(
    pairs: readonly HeaderPair[] | undefined,
    text: string,
    start: number,
    end: number,
    names: number,
    repeatedNames: number,
  ) {
    super();
    this.#pairs = pairs;
    this.#text = text;
    this.#start = start;
    this.#end = end;
    this.#names = names;
    this.#repeatedNames = repeatedNames;
  }

  override get(name: string): string | undefined {
    if ((this.#names & nameBit(name.length, name.charCodeAt(0))) === 0) return undefined;
    if (this.#text === '') return super.get(name);
    const text = this.#text;
    for (let at = this.#start; at < this.#end; ) {
      const lineFeed = text.indexOf('\n', at + 2);
      if (text.charCodeAt(at + name.length) === COLON && hasNameAt(text, at, name)) {
        return trimBlanks(text, at + name.length + 1, lineFeed - 1);
      }
      at = lineFeed + 1;
    }
    return undefined;
  }

  override getAll(name: string): string[] {
    if (this.mayRepeat(name)) return super.getAll(name);
    const value = this.get(name);
    return value === undefined ? [] : [value];
  }

  /** @internal False if the name is certain to stand at most once. */
  mayRepeat(name: string): boolean {
    return (this.#repeatedNames & nameBit(name.length, name.charCodeAt(0))) !== 0;
  }

  /** @internal The validated lines, if these fields were decoded and need no tidying. */
  get receivedLines(): string | undefined {
    return this.#text === '' ? undefined : this.#text.substring(this.#start, this.#end);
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

export function headersOf(pairs: readonly HeaderPair[]): HttpHeaders {
  let names = 0;
  let repeatedNames = 0;
  for (const pair of pairs) {
    const bit = nameBit(pair[0].length, pair[0].charCodeAt(0));
    repeatedNames |= names & bit;
    names |= bit;
  }
  return new HttpHeaders(pairs, '', 0, 0, names, repeatedNames);
}

export const NO_HEADERS: HttpHeaders = /* @__PURE__ */ headersOf([]);

export function toHeaders(input: HeadersInput | undefined): HttpHeaders {
  if (input === undefined) return NO_HEADERS;
  return input instanceof HttpHeaders ? input : headersOf(toPairs(input));
}
