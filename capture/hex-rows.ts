import { quote } from '../support/escape.js';
import { bothDirections, fromHexDigits, HexError, type HexForm, refuseIfShortened } from './hex-digits.js';

//  xxd         00000000: 2b4f 4b0d 0a      +OK..          od -tx1     0000000 2b 4f 4b 0d 0a
//  hexdump -C  00000000  2b 4f 4b 0d 0a   |+OK..|         Wireshark   0000   2b 4f 4b 0d 0a   +OK..
//  Netty      |00000000| 2b 4f 4b 0d 0a   |+OK..   |
const ROW = /^(\s*)\|?(?:0x)?([0-9a-f]{4,16})([:|]|(?=\s|$))(.*)$/is;
const GROUPS = /^(?:\s+(?:[0-9a-f]{2})+)+$/i;
const ROWS_A_PIECE = 4096;

interface Row {
  readonly indent: string;
  readonly offset: string;
  readonly mark: string;
  readonly rest: string;
}

function rowOf(line: string): Row | undefined {
  const [, indent, offset, mark, rest] = ROW.exec(line.trimEnd()) ?? [];
  return offset === undefined ? undefined : { indent, offset, mark, rest };
}

/** Dumps differ in how they show a space, and in what stands for other bytes. */
function shows(text: string, bytes: Uint8Array): boolean {
  const printable = bytes.filter((byte) => byte > 0x20 && byte < 0x7f && byte !== 0x2e);
  return text.replace(/[^!-\-/-~]/g, '') === String.fromCharCode(...printable);
}

/** The text column can look like hex, so the hex ends where the rest is its text. */
function splitRow({ rest }: Row): { hex: string; hasText: boolean } | undefined {
  for (const { index } of rest.matchAll(/\s{2,}|\s[|>]/g)) {
    const [hex, text] = [rest.slice(0, index), rest.slice(index).trim()];
    if (index > 0 && !GROUPS.test(hex)) break;
    const bytes = fromHexDigits(hex);
    if (index > 0 && (shows(text, bytes) || shows(text.replace(/^\|(.*)\|$|^>(.*)<$/s, '$1$2'), bytes)))
      return { hex, hasText: true };
  }
  const hasColumnGap = /\S\s{3,}\S|\w{3}\s{2,}\S/.test(rest);
  return rest === '' || (GROUPS.test(rest) && !hasColumnGap) ? { hex: rest, hasText: false } : undefined;
}

/** Whether a dump starts here. What could as well be plain digits must start at 0. */
export function startsRows(line: string): boolean {
  const row = rowOf(line);
  if (!row || !/^\s+[0-9a-f]{2}/i.test(row.rest)) return false;
  if (row.mark !== '' || row.offset.length % 2 === 1 || /^(?:0{4,16} {2}|0{6} )/.test(line.trimStart()))
    return true;
  return /[^\s0-9a-f]/i.test(row.rest) && splitRow(row)?.hasText === true;
}

/** Where a dump's first row begins in a line that a label begins, or -1. */
export function labelledRowIn(line: string): number {
  const at = line.search(/(?<=[\s:])0{4,16}:? +[0-9a-f]{2}/i);
  const row =
    at > 0 && /[^\s,:\\x0-9a-f]/i.test(line.slice(0, at)) && !rowOf(line) ? rowOf(line.slice(at)) : undefined;
  return row && splitRow(row)?.hasText ? at : -1;
}

/** Whether a line of digits may as well be an offset and a full row, which only the next line can tell. */
export function mayStartRows(line: string): boolean {
  return /^\s*(?:[0-9a-f]{2}){1,3}[0-9a-f]0(?: +[0-9a-f]{2}){16}\s*$/i.test(line);
}

export function continuesRows(first: string, second: string): boolean {
  const [[offset], [next, ...bytes]] = [first, second].map((line) => line.trim().split(/\s+/));
  return (
    next.length === offset.length &&
    Number.parseInt(next, 16) === Number.parseInt(offset, 16) + 16 &&
    bytes.join('').length <= 32
  );
}

/** xxd -e swaps the bytes of each long word, which shows only where the text column has two characters of one. */
function maySwap(hex: string): boolean {
  const words = hex.match(/[0-9a-f]{8,}/gi) ?? [];
  const textOf = (word: string): string => String.fromCharCode(...fromHexDigits(word));
  const isMirrored = (text: string): boolean => text === [...text].reverse().join('');
  const texts = words.map(textOf);
  return !texts.every(isMirrored) && texts.every((text) => isMirrored(text.replace(/[^!-\-/-~]/g, '')));
}

/** Rows of an offset, bytes and perhaps their text. */
export class HexRows implements HexForm {
  /** Whether the rows stand among the other lines of a log. */
  readonly #isInLog: boolean;
  #indent: string | undefined;
  /** For each radix that the offsets may have, the offset that comes next. */
  #expected: Map<number, number> | undefined;
  #previous: Uint8Array = new Uint8Array(0);
  #repeats = false;
  #mayRestart = false;

  constructor(isInLog: boolean) {
    this.#isInLog = isInLog;
  }

  *read(line: string): Generator<Uint8Array> {
    const row = rowOf(line);
    const split = row && splitRow(row);
    if (row && split) yield* this.#readRow(row, split);
    else if (line.trim() === '*' && this.#previous.length > 0) this.#repeats = true;
    else {
      refuseIfShortened(line);
      if (row && (!this.#isInLog || /^\s+[0-9a-f]{2}/i.test(row.rest)))
        throw new HexError(
          'hex that is damaged, or that disagrees with its text column, as the swapped bytes of xxd -e do',
        );
      if (!this.#isInLog && line.trim() !== '')
        throw new HexError(`${quote(line.trim())}, which is not a row of the dump`);
      this.restart();
    }
  }

  /** A label has come, so the offsets may start again. */
  restart(): void {
    this.end();
    this.#mayRestart = true;
  }

  end(): void {
    if (this.#repeats) throw new HexError('no offset after a *, so the dump has lost bytes');
  }

  *#readRow(row: Row, { hex, hasText }: { hex: string; hasText: boolean }): Generator<Uint8Array> {
    this.#indent ??= row.indent;
    // Wireshark indents the server's rows by four, and tshark by a tab.
    const [own, first] = [row.indent, this.#indent].map((indent) => indent.replaceAll('\t', '    ').length);
    if (hex !== '' && Math.abs(own - first) === 4) throw bothDirections();
    if (!hasText && row.mark === '' && /[0-9a-f]{3}/i.test(hex))
      throw new HexError('words, whose bytes plain hexdump and od swap; use hexdump -C, od -tx1 or xxd');
    if (maySwap(hex)) throw new HexError('long words, whose bytes xxd -e may have swapped; use plain xxd');
    if (this.#isInLog && !this.#expected && Number(row.offset) !== 0)
      throw new HexError(`a dump that starts at ${row.offset}, so it has lost its first rows`);
    if (this.#mayRestart && Number(row.offset) === 0) this.#expected = undefined;
    yield* this.#reach(row.offset);
    const bytes = fromHexDigits(hex);
    for (const [radix, offset] of this.#expected ?? []) this.#expected?.set(radix, offset + bytes.length);
    this.#previous = bytes;
    this.#mayRestart = bytes.length === 0;
    yield bytes;
  }

  /** Checks an offset, and yields the repeats that lead up to it. */
  *#reach(text: string): Generator<Uint8Array> {
    // Seven digits are od's, which counts in octal unless it is told otherwise.
    const radices = (text.length === 7 ? [8, 10, 16] : [16, 8, 10]).filter((radix) =>
      [...text].every((digit) => Number.parseInt(digit, 16) < radix),
    );
    const before = this.#expected ?? new Map(radices.map((radix) => [radix, Number.parseInt(text, radix)]));
    const stepOf = (radix: number): number => Number.parseInt(text, radix) - (before.get(radix) as number);
    const row = this.#previous;
    const fits = (radix: number): boolean =>
      this.#repeats ? stepOf(radix) > 0 && stepOf(radix) % row.length === 0 : stepOf(radix) === 0;
    const possible = [...before.keys()].filter((radix) => radices.includes(radix) && fits(radix));
    if (possible.length === 0) {
      const [[radix, offset]] = before;
      throw new HexError(
        `a jump in offsets, to ${text} from ${offset.toString(radix)}, so the dump has lost or repeated bytes`,
      );
    }
    if (this.#repeats) {
      possible.length = 1;
      const piece = new Uint8Array(Math.min(stepOf(possible[0]), ROWS_A_PIECE * row.length)).map(
        (_, at) => row[at % row.length],
      );
      for (let left = stepOf(possible[0]); left > 0; left -= piece.length) yield piece.slice(0, left);
    }
    this.#repeats = false;
    this.#expected = new Map(possible.map((radix) => [radix, Number.parseInt(text, radix)]));
  }
}
