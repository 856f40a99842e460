import { COLON } from '../../buffer/ascii.js';
import { HeaderList, type HeaderPair, type HeadersInput, toPairs, weighPairs } from '../header-list.js';

/**
 * The headers of a STOMP frame, unescaped and in order. Names are case-sensitive, and of repeats the
 * first counts. Decoded headers stay in the text of their head until they are asked for.
 */
export class StompHeaders extends HeaderList {
  #pairs: readonly HeaderPair[] | undefined;
  /** From `#start` to `#end` it holds `name:value` lines that end in LF and have no escapes. */
  readonly #text: string;
  readonly #start: number;
  readonly #end: number;

  /** @internal */
  constructor(pairs: readonly HeaderPair[] | undefined, text = '', start = 0, end = 0) {
    super();
    this.#pairs = pairs;
    this.#text = text;
    this.#start = start;
    this.#end = end;
  }

  override get(name: string): string | undefined {
    if (this.#pairs) return super.get(name);
    const text = this.#text;
    for (let at = this.#start; at < this.#end; ) {
      const lineFeed = text.indexOf('\n', at);
      const colon = at + name.length;
      if (text.charCodeAt(colon) === COLON && text.startsWith(name, at) && text.indexOf(':', at) === colon) {
        return text.substring(colon + 1, lineFeed);
      }
      at = lineFeed + 1;
    }
    return undefined;
  }

  /** @internal */
  get heldMemory(): number {
    return this.#text.length + weighPairs(this.#pairs);
  }

  /** @internal */
  get pairs(): readonly HeaderPair[] {
    if (this.#pairs) return this.#pairs;
    const lines = this.#text.substring(this.#start, this.#end).split('\n').slice(0, -1);
    this.#pairs = lines.map(splitHeader);
    return this.#pairs;
  }

  /** @internal */
  isSameName(one: string, other: string): boolean {
    return one === other;
  }

  /** @internal */
  remake(pairs: readonly HeaderPair[]): this {
    return new StompHeaders(pairs) as this;
  }
}

export function splitHeader(line: string): HeaderPair {
  const colon = line.indexOf(':');
  return [line.substring(0, colon), line.substring(colon + 1)];
}

export function toHeaders(input: HeadersInput = []): StompHeaders {
  return input instanceof StompHeaders ? input : new StompHeaders(toPairs(input));
}
