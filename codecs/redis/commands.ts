import { isBytes } from '../../buffer/bytes.js';
import { readLatin1 } from '../../buffer/text.js';

/** Those that change what the server sends. `silent` has no reply at all. */
const SPECIAL =
  /^(?:[ps]?(?:un)?subscribe|auth|hello|reset|multi|exec|discard|monitor|echo|ping|client|replconf)$/;
const LONGEST_WORD = 128;
/** For each length, a bit for the first letter of each of them. Nearly every other command stops here. */
const INITIALS = ['', '', '', '', 'aep', 'hrm', 'c', 'dm', 'r', 's', 'ps', 'u', 'ps'].map((letters) =>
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
