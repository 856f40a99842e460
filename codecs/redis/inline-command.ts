import { BACKSLASH, CR, hexValue, QUOTE, SPACE, TAB } from '../../buffer/ascii.js';
import { viewOf } from '../../buffer/bytes.js';
import { malformed } from '../../pipeline/codec-error.js';
import { quote } from '../../support/escape.js';

const APOSTROPHE = 0x27;
const LOWER_X = 0x78;
const ESCAPES: Readonly<Record<string, number>> = { n: 0x0a, r: 0x0d, t: 0x09, b: 0x08, a: 0x07 };

function isSpace(byte: number): boolean {
  return byte === SPACE || (byte >= TAB && byte <= CR);
}

/** Splits and unquotes an inline command as redis-server does. `offset` is the line's place in the stream. */
export function splitInline(line: Uint8Array, offset: number): Uint8Array[] {
  // Zeroed, since the arguments do not fill it.
  const unquoted = new Uint8Array(line.length);
  const args: Uint8Array[] = [];
  let length = 0;
  let at = 0;

  function takeEscape(): number {
    const high = hexValue(line[at + 2]);
    const low = hexValue(line[at + 3]);
    const isHex = line[at + 1] === LOWER_X && high >= 0 && low >= 0;
    const byte = isHex ? high * 16 + low : (ESCAPES[String.fromCharCode(line[at + 1])] ?? line[at + 1]);
    at += isHex ? 4 : 2;
    return byte;
  }

  function takeQuoted(): void {
    const opening = at;
    const mark = line[at++];
    while (at < line.length && line[at] !== mark) {
      const escapes =
        line[at] === BACKSLASH && at + 1 < line.length && (mark === QUOTE || line[at + 1] === mark);
      unquoted[length++] = escapes ? takeEscape() : line[at++];
    }
    if (at < line.length && (++at === line.length || isSpace(line[at]))) return;
    const message = `Expected a closing quote and then a space or the line end, found ${quote(line, opening)}`;
    throw malformed('redis.unbalanced-quotes', message, { offset: offset + opening });
  }

  function takeArgument(): Uint8Array {
    const start = length;
    // Form feed and vertical tab are skipped before an argument, but do not end one.
    while (at < line.length && line[at] !== SPACE && line[at] !== TAB && line[at] !== CR) {
      if (line[at] === QUOTE || line[at] === APOSTROPHE) {
        takeQuoted();
        break;
      }
      unquoted[length++] = line[at++];
    }
    return viewOf(unquoted, start, length);
  }

  while (at < line.length) {
    if (isSpace(line[at])) at++;
    else args.push(takeArgument());
  }
  return args;
}
