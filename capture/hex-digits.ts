import { hexValue } from '../buffer/ascii.js';
import { quote } from '../support/escape.js';

/** The text given to `--hex` is not hex. The message goes after "line N has". */
export class HexError extends Error {}

/** A way of writing bytes. */
export interface HexForm {
  /** The bytes of a line. Of a very long one it is given pieces, of which only the last ends in a line feed. */
  read(line: string): Iterable<Uint8Array>;
  /** Throws if the text may not end here. */
  end(): void;
}

/** Pairs of hex digits, apart or together, with optional 0x or \x before them and commas or colons between. */
export class HexDigits implements HexForm {
  #high: number | undefined;
  #digitsInWord = 0;
  #previous = '';

  read(line: string): Uint8Array[] {
    const bytes: number[] = [];
    for (const character of line) {
      this.#take(character, bytes);
      this.#previous = character;
    }
    return [Uint8Array.from(bytes)];
  }

  end(): void {}

  #take(character: string, bytes: number[]): void {
    const digit = character < '\x80' ? hexValue(character.charCodeAt(0)) : -1;
    if (digit >= 0) {
      if (this.#high !== undefined) bytes.push(this.#high * 16 + digit);
      this.#high = this.#high === undefined ? digit : undefined;
      this.#digitsInWord++;
      return;
    }
    const isPrefix =
      /x/i.test(character) && (this.#previous === '\\' || (this.#high === 0 && this.#digitsInWord === 1));
    if (character === ':' && this.#digitsInWord !== 2)
      throw new HexError('an offset column, which the lines before it have not');
    if (character === '*')
      throw new HexError('a * for repeats, and no offsets to count them by; give od its -v');
    if (!isPrefix && !/[\s,:\\]/.test(character))
      throw new HexError(`${quote(character)}, which is not a hex digit`);
    if (!isPrefix && this.#high !== undefined) throw new HexError('an odd number of hex digits');
    this.#high = undefined;
    this.#digitsInWord = 0;
  }
}

export function fromHexDigits(text: string): Uint8Array {
  return new HexDigits().read(`${text} `)[0];
}

export function bothDirections(): HexError {
  return new HexError("the other direction's bytes; give the dump of one direction");
}

export function refuseIfShortened(line: string): void {
  const [note] = /(?:\.\.\.|…) ?\d+ more (?:byte|item)s?/.exec(line) ?? [];
  if (note)
    throw new HexError(
      `${quote(note)}, so the dump has lost bytes; print all of them, as buffer.toString('hex') does`,
    );
}
