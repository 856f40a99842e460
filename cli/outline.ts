import { isBytes } from '../buffer/bytes.js';
import { bodyLines, framedLines, type Style } from '../handlers/logging/format.js';
import { formatValue } from '../handlers/logging/format-value.js';
import { count, escapeText } from '../support/escape.js';

// A message for people who are watching a conversation: a few lines, and how much was left out.

const WIDTH = 100;
const BODY_BYTES = 512;
const BODY_LINES = 8;
const DUMP_BYTES = 64;
const HEAD_LINES = 40;
const LONGEST_HEADER = 300;
const VALUE_LINES = 16;
/** Deeper than this, a value stays on its line. */
const DEEPEST = 16;

function shortBody(body: Uint8Array, style: Style): string[] {
  let maxBytes = Math.min(BODY_BYTES, body.length);
  for (let at = 0, lines = 0; at < maxBytes; at++)
    if (body[at] === 0x0a && ++lines === BODY_LINES) maxBytes = at + 1;
  return bodyLines(body, { ...style, maxBytes }, DUMP_BYTES);
}

function shortHead(lines: string[]): string[] {
  const kept = lines
    .slice(0, HEAD_LINES)
    .map((line) =>
      line.length > LONGEST_HEADER
        ? `${line.slice(0, LONGEST_HEADER)}${line.includes('\x1b') ? '\x1b[0m' : ''} ... ${count(line.length - LONGEST_HEADER, 'more character')}`
        : line,
    );
  return lines.length > HEAD_LINES ? [...kept, `... ${count(lines.length - HEAD_LINES, 'more line')}`] : kept;
}

/** Adds a value's lines: one if it fits, and otherwise one for each of its items, indented. */
function addValue(
  lines: string[],
  most: number,
  value: unknown,
  style: Style,
  depth: number,
  key = '',
): void {
  const indent = '  '.repeat(depth);
  const { label, items, entries, attributes } = style.rulesFor(value)?.describe?.(value) ?? {};
  const members = (items ?? entries) as readonly unknown[] | undefined;
  const short = formatValue(value, members ? { ...style, maxBytes: WIDTH } : style);
  if (!members || depth === DEEPEST || indent.length + key.length + short.length <= WIDTH) {
    lines.push(indent + key + short);
    return;
  }
  const notes = [
    attributes && `(attributes) ${formatValue(new Map(attributes), style)}`,
    label && `(${escapeText(label)})`,
  ];
  lines.push(indent + key + [...notes.filter(Boolean), items ? '[' : '{'].join(' '));
  let shown = 0;
  for (const member of members) {
    if (lines.length >= most) break;
    const [name, item] = items ? [undefined, member] : (member as [unknown, unknown]);
    addValue(lines, most, item, style, depth + 1, items ? '' : `${formatValue(name, style)}: `);
    shown++;
  }
  if (shown < members.length)
    lines.push(`${indent}  ... ${count(members.length - shown, items ? 'more item' : 'more pair')}`);
  lines.push(indent + (items ? ']' : '}'));
}

/** With `isCut` false, only the style's `maxBytes` limits it. */
export function outline(message: unknown, style: Style, isCut: boolean): string[] {
  const body = (bytes: Uint8Array): string[] => (isCut ? shortBody(bytes, style) : bodyLines(bytes, style));
  if (isBytes(message)) return [style.paint('title', count(message.length, 'byte')), ...body(message)];
  const framed = framedLines(message, style, body, isCut ? shortHead : undefined);
  if (framed) return [...framed, ''];
  const lines: string[] = [];
  addValue(
    lines,
    isCut ? VALUE_LINES : VALUE_LINES + style.maxBytes / 4,
    message,
    isCut ? { ...style, maxBytes: 2 * WIDTH } : style,
    0,
  );
  return lines;
}
