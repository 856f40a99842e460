import { hexDump } from '../../buffer/hex-dump.js';
import { readStrictUtf8, utf8Boundary } from '../../buffer/text.js';
import type { ProtocolRules } from '../../pipeline/protocol-rules.js';
import { count, escapeText, quoteBytes, quoteText } from '../../support/escape.js';

/** How messages are shown. Whatever it says, no control character of a message reaches the output. */
export interface Style {
  /** Of a body or string, and roughly of a whole nested value. */
  readonly maxBytes: number;
  readonly hidesSecrets: boolean;
  rulesFor(message: unknown): ProtocolRules | undefined;
  paint(role: 'title' | 'name' | 'note' | 'error', text: string): string;
}

export const HIDDEN = '[hidden]';

/** The first bytes as text, if they are UTF-8 with no controls but tabs and line ends. */
function asText(bytes: Uint8Array, maxBytes: number): { text: string; length: number } | undefined {
  const length = bytes.length > maxBytes ? utf8Boundary(bytes, 0, maxBytes) : bytes.length;
  const text = readStrictUtf8(bytes.subarray(0, length));
  return text === undefined || /[^\P{Cc}\t\r\n]/u.test(text) ? undefined : { text, length };
}

function omitted(bytes: number): string {
  return `... ${count(bytes, 'more byte')}`;
}

export function dumpLines(bytes: Uint8Array, style: Style): string[] {
  return bytes.length === 0 ? [] : hexDump(bytes, { maxBytes: style.maxBytes }).split('\n');
}

/** Text line by line, or else a hex dump. It is indented, so that no body can pass for a message of its own. */
export function bodyLines(bytes: Uint8Array, style: Style, maxDumped: number = style.maxBytes): string[] {
  const shown = bytes.length === 0 ? undefined : asText(bytes, style.maxBytes);
  const lines = shown
    ? shown.text
        .replace(/\r?\n$/, '')
        .split(/\r?\n/)
        .map(escapeText)
    : dumpLines(bytes, { ...style, maxBytes: maxDumped });
  if (shown && shown.length < bytes.length) lines.push(omitted(bytes.length - shown.length));
  return lines.map((line) => `  ${line}`);
}

/** Text or bytes on one line, in quotes. */
export function inlineString(value: Uint8Array | string, style: Style): string {
  if (typeof value === 'string')
    return quoteText(value.slice(0, style.maxBytes)) + (value.length > style.maxBytes ? '...' : '');
  const shown = asText(value, style.maxBytes);
  const length = shown?.length ?? Math.min(value.length, style.maxBytes);
  const quoted = shown ? quoteText(shown.text) : quoteBytes(value.subarray(0, length));
  return length < value.length ? `${quoted} ${omitted(value.length - length)}` : quoted;
}

/** The lines of a message that has a title, or undefined for anything else. */
export function framedLines(
  message: unknown,
  style: Style,
  showBody: (body: Uint8Array) => string[] = (body) => bodyLines(body, style),
  shorten: (lines: string[]) => string[] = (lines) => lines,
): string[] | undefined {
  const rules = style.rulesFor(message);
  const { title, headers = [], body, trailers = [] } = rules?.describe?.(message) ?? {};
  if (title === undefined) return undefined;
  const linesOf = (fields: Iterable<readonly [string, string]>, lines: string[]): string[] => {
    for (const [name, value] of fields) {
      const shown = style.hidesSecrets && rules?.isSecret?.(name) ? HIDDEN : escapeText(String(value));
      lines.push(`${style.paint('name', `${escapeText(name)}:`)} ${shown}`);
    }
    return shorten(lines);
  };
  return linesOf(headers, [style.paint('title', escapeText(title))]).concat(
    body ? showBody(body) : [],
    linesOf(trailers, []),
  );
}
