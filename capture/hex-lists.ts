import { quote } from '../support/escape.js';
import { bothDirections, fromHexDigits, HexError, type HexForm, refuseIfShortened } from './hex-digits.js';

/** Node's `<Buffer 2b 4f>`, wherever it stands in a line. */
export class NodeBuffers implements HexForm {
  #isInside = false;

  *read(line: string): Generator<Uint8Array> {
    refuseIfShortened(line);
    for (const [index, text] of line.split('<Buffer').entries()) {
      if (index > 0) this.end();
      if (index === 0 && !this.#isInside) continue;
      this.#isInside = !text.includes('>');
      yield fromHexDigits(text.split('>')[0]);
    }
  }

  end(): void {
    if (this.#isInside) throw new HexError('a <Buffer with no end, so the dump has lost bytes');
  }
}

const COMMENT = /\/\*.*?\*\/|\/\/.*/g;
/** A declaration or a type's name, up to the bracket that the numbers follow. */
const OPENING = /^(?:[^{]*\{|(?:[^=]*=|.*Uint8Array\(\d+\))?\s*\[)(?=\s*(?:$|[-\d]|\(byte\)))/;
const NUMBER = /^(?:0x[0-9a-f]{1,2}|-?[1-9]\d{0,2}|0)$/i;

export function startsArray(line: string): boolean {
  const code = line.replace(COMMENT, '').trimEnd();
  const opening = OPENING.exec(code)?.[0];
  return (
    opening !== undefined && /^[\s\d,a-fx()yt-]*(?:[}\]]\s*;?)?$|more items/i.test(code.slice(opening.length))
  );
}

/** The arrays of C and its kin, as `xxd -i` and Wireshark write them. */
export class CodeArrays implements HexForm {
  #isInside = false;
  /** Wireshark names the two directions peer0 and peer1. */
  #peer: string | undefined;
  #isInComment = false;
  /** Of the latest array: how many bytes it has had, and how many its opening says. */
  #length = 0;
  #stated: string | undefined;

  read(line: string): Uint8Array[] {
    refuseIfShortened(line);
    let code = this.#withoutComments(line);
    if (!this.#isInside) {
      const opening = OPENING.exec(code)?.[0];
      if (opening === undefined) {
        if (/0x[0-9a-f]+\s*,/i.test(code)) throw new HexError('bytes outside any array');
        this.#checkLength(/_len = (\d+);/.exec(code)?.[1]);
        return [];
      }
      const peer = /\bpeer\d/.exec(opening)?.[0];
      this.#peer ??= peer;
      if (peer !== this.#peer) throw bothDirections();
      code = code.slice(opening.length);
      [this.#length, this.#stated] = [0, /Uint8Array\((\d+)\)/.exec(opening)?.[1]];
    }
    const [items, after] = code.split(/[}\]]/, 2);
    this.#isInside = after === undefined;
    if (/[{[]/.test(after ?? '')) throw new HexError('a second array; give each a line of its own');
    const bytes = Uint8Array.from(items.replaceAll('(byte)', '').match(/[^\s,]+/g) ?? [], toByte);
    this.#length += bytes.length;
    if (!this.#isInside) this.#checkLength(this.#stated);
    return [bytes];
  }

  end(): void {
    if (this.#isInside) throw new HexError('an array with no end, so the dump has lost bytes');
  }

  #withoutComments(line: string): string {
    const [code, comment] = `${this.#isInComment ? '/*' : ''}${line}`.replace(COMMENT, '').split('/*');
    this.#isInComment = comment !== undefined;
    return code.trimEnd();
  }

  #checkLength(stated: string | undefined): void {
    if (stated !== undefined && Number(stated) !== this.#length)
      throw new HexError(`the end of an array of ${this.#length} bytes that should have ${stated}`);
  }
}

// Java's bytes are signed.
function toByte(word: string): number {
  if (NUMBER.test(word) && Number(word) >= -128 && Number(word) <= 255) return Number(word) & 0xff;
  throw new HexError(`${quote(word)}, which is not a byte`);
}
