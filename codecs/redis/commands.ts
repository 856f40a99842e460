import { CR, LF } from '../../buffer/ascii.js';
import { indexOfByte, isBytes } from '../../buffer/bytes.js';
import { readLatin1 } from '../../buffer/text.js';
import { splitInline } from './inline-command.js';
import { ARRAY, BULK } from './type-bytes.js';

/** Those that change what the server sends. `silent` has no reply at all. */
const SPECIAL =
  /^(?:[ps]?(?:un)?subscribe|hello|reset|multi|exec|discard|monitor|echo|ping|client|replconf)$/;
const LONGEST_WORD = 128;
/** For each length, a bit for the first letter of each of them. Nearly every other command stops here. */
const INITIALS = ['', '', '', '', 'ep', 'hrm', 'c', 'dm', 'r', 's', 'ps', 'u', 'ps'].map((letters) =>
  [...letters].reduce((bits, letter) => bits | (1 << letter.charCodeAt(0)), 0),
);

/** A command that the count of replies depends on. */
export interface SpecialCommand {
  /** In lower case, or `reply on`, `reply off`, `reply skip` or `silent`. */
  readonly name: string;
  readonly argumentCount: number;
  /** The first argument. */
  readonly word: unknown;
}

/** A string, as either decoder gives it or a command holds it. Of bytes, only the start. */
export function textOf(element: unknown): string | undefined {
  const value = (element as { value?: unknown } | null | undefined)?.value ?? element;
  if (isBytes(value)) return readLatin1(value, 0, Math.min(value.length, LONGEST_WORD));
  return typeof value === 'string' ? value : undefined;
}

export function classify(words: readonly unknown[]): SpecialCommand | undefined {
  const first = (words[0] as { value?: unknown } | undefined)?.value;
  if (first instanceof Uint8Array && !(INITIALS[first.length] & (1 << first[0]))) return undefined;
  const wordAt = (index: number): string => textOf(words[index])?.toLowerCase() ?? '';
  let name = wordAt(0);
  if (words.length === 0 || (name === 'replconf' && /^(?:get)?ack$/.test(wordAt(1)))) name = 'silent';
  else if (name === 'client' && words.length === 3 && wordAt(1) === 'reply') name = `reply ${wordAt(2)}`;
  else if (!SPECIAL.test(name)) return undefined;
  return { name, argumentCount: words.length - 1, word: words[1] };
}

/** The words of each command in bytes that were written as they are, or undefined unless they are whole commands. */
export function splitCommands(bytes: Uint8Array): Uint8Array[][] | undefined {
  let at = 0;
  const takeLine = (): Uint8Array => {
    const lineFeed = indexOfByte(bytes, LF, at);
    if (lineFeed < 0) throw new RangeError('cut');
    const line = bytes.subarray(at, lineFeed > at && bytes[lineFeed - 1] === CR ? lineFeed - 1 : lineFeed);
    at = lineFeed + 1;
    return line;
  };
  const takeCount = (type: number): number => {
    const line = takeLine();
    const digits = readLatin1(line, 1);
    if (line[0] !== type || !/^\d+$/.test(digits) || Number(digits) > bytes.length)
      throw new RangeError('cut');
    return Number(digits);
  };
  const takeBulk = (): Uint8Array => {
    const length = takeCount(BULK);
    at += length + 2;
    return bytes.subarray(at - length - 2, at - 2);
  };
  const commands: Uint8Array[][] = [];
  try {
    while (at < bytes.length) {
      commands.push(
        bytes[at] === ARRAY ? Array.from({ length: takeCount(ARRAY) }, takeBulk) : splitInline(takeLine(), 0),
      );
    }
  } catch {
    return undefined;
  }
  return at === bytes.length ? commands : undefined;
}
