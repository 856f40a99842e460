import { hexValue } from '../buffer/ascii.js';
import { quote } from '../support/escape.js';

/** The text given to `--hex` is not hex. */
export class HexError extends Error {}

const FIRST_LINE_OF_DUMP = /^(?:0{4,8} {2,}[0-9a-f]|0{6,7} )$/i;
const OFFSET_COLUMN = 'an offset column; give the hex digits alone, as xxd -p prints them';

function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  return (first === 0xfe && second === 0xff) || first === 0 ? 'utf-16be' : 'utf-8';
}

/** Pairs of hex digits, apart or together, with optional 0x or \x before them and commas or colons between. */
class HexParser {
  #line = 1;
  #high: number | undefined;
  #digitsInWord = 0;
  #previous = '';
  /** The first characters of the text. */
  #start = '';

  /** Returns the bytes up to the first mistake, and the mistake. */
  parse(text: string): { bytes: Uint8Array; error?: HexError } {
    const bytes: number[] = [];
    let lineStart = 0;
    for (const character of text) {
      const mistake = this.#take(character, bytes);
      if (mistake) {
        // The line may be one of a dump, whose first digits are an offset and not data.
        bytes.length = lineStart;
        return {
          bytes: Uint8Array.from(bytes),
          error: new HexError(`--hex: line ${this.#line} has ${mistake}`),
        };
      }
      if (character === '\n') {
        this.#line++;
        lineStart = bytes.length;
      }
      this.#previous = character;
    }
    return { bytes: Uint8Array.from(bytes) };
  }

  #take(character: string, bytes: number[]): string | undefined {
    if (this.#start.length < 16 && FIRST_LINE_OF_DUMP.test(this.#start + character)) return OFFSET_COLUMN;
    if (this.#start.length < 16) this.#start += character;
    const digit = character < '\x80' ? hexValue(character.charCodeAt(0)) : -1;
    const isPrefix =
      /x/i.test(character) && (this.#previous === '\\' || (this.#high === 0 && this.#digitsInWord === 1));
    if (digit >= 0) {
      if (this.#high !== undefined) bytes.push(this.#high * 16 + digit);
      this.#high = this.#high === undefined ? digit : undefined;
      this.#digitsInWord++;
      return undefined;
    }
    if (character === ':' && this.#digitsInWord !== 2) return OFFSET_COLUMN;
    if (!isPrefix && !/[\s,:\\]/.test(character))
      return `${quote(character)}, which is not a hex digit; give the hex digits alone, as xxd -p prints them`;
    if (!isPrefix && this.#high !== undefined) return 'an odd number of hex digits';
    this.#high = undefined;
    this.#digitsInWord = 0;
    return undefined;
  }
}

/** The bytes that a stream of hex text stands for. The text may be UTF-8 or UTF-16, with or without a BOM. */
export async function* fromHex(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  const parser = new HexParser();
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  function* parse(text: string): Generator<Uint8Array> {
    const { bytes, error } = parser.parse(text);
    yield bytes;
    if (error) throw error;
  }
  for await (const chunk of chunks) {
    decoder ??= new TextDecoder(encodingOf(chunk));
    yield* parse(decoder.decode(chunk, { stream: true }));
  }
  yield* parse(`${decoder?.decode() ?? ''} `);
}
