const LONGEST_QUOTE = 40;
const NAMED_ESCAPES: Record<string, string> = {
  '\t': '\\t',
  '\n': '\\n',
  '\r': '\\r',
  '\\': '\\\\',
  '"': '\\"',
};

function escapeCharacter(character: string): string {
  const code = character.codePointAt(0) as number;
  const hex = code.toString(16);
  return NAMED_ESCAPES[character] ?? (code <= 0xff ? `\\x${hex.padStart(2, '0')}` : `\\u{${hex}}`);
}

/** Makes text safe for a terminal or a log: no controls, line breaks or changes of direction. */
export function escapeText(text: string): string {
  if (!/[^ -~]/.test(text)) return text;
  return text.replace(/[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}\ufeff]/gu, escapeCharacter);
}

/** Puts text in double quotes, escaped so that it reads back in one way only. */
export function quoteText(text: string): string {
  return `"${escapeText(text.replace(/["\\]/g, escapeCharacter))}"`;
}

/** Puts bytes in double quotes, with all but printable ASCII escaped. */
export function quoteBytes(bytes: Uint8Array): string {
  const text = Array.from(bytes, (byte) => String.fromCharCode(byte)).join('');
  return `"${text.replace(/[^ -~]|["\\]/g, escapeCharacter)}"`;
}

/** A short, escaped quotation of input for an error message. */
export function quote(input: string | Uint8Array, start = 0, end: number = input.length): string {
  const stop = Math.min(end, start + LONGEST_QUOTE);
  const quoted =
    typeof input === 'string' ? quoteText(input.slice(start, stop)) : quoteBytes(input.subarray(start, stop));
  return stop < end ? `${quoted}...` : quoted;
}

/** "1 byte", "2 bytes". */
export function count(amount: number | bigint, noun: string): string {
  return `${amount} ${noun}${Number(amount) === 1 ? '' : 's'}`;
}
