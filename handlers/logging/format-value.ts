import { isBytes } from '../../buffer/bytes.js';
import type { MessageDescription } from '../../pipeline/protocol-rules.js';
import { escapeText } from '../../support/escape.js';
import { framedLines, HIDDEN, inlineString, type Style } from './format.js';

/** Text that is ready to print. */
class Literal {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

function* list(opening: string, items: Iterable<unknown>, closing: string): Generator<unknown> {
  let separator = opening;
  for (const item of items) {
    yield new Literal(separator);
    yield item;
    separator = ', ';
  }
  yield new Literal(separator === opening ? opening + closing : closing);
}

function* pairs(opening: string, entries: Iterable<readonly unknown[]>, closing = '}'): Generator<unknown> {
  let separator = opening;
  for (const [key, value] of entries) {
    yield* [new Literal(separator), key, new Literal(': '), value];
    separator = ', ';
  }
  yield new Literal(separator === opening ? opening + closing : closing);
}

function* describedPieces(description: MessageDescription, style: Style): Generator<unknown> {
  const { label, text, items, entries, attributes } = description;
  const note = (words: string): string =>
    style.paint(words === 'error' ? 'error' : 'note', `(${escapeText(words)})`);
  const hasValue = 'value' in description;
  if (attributes) yield* pairs(`${note('attributes')} {`, attributes, '} ');
  if (label) yield new Literal(note(label) + (hasValue || text || items || entries ? ' ' : ''));
  if (text) yield new Literal(escapeText(text));
  if (hasValue) yield description.value;
  if (items) yield* list('[', items, ']');
  if (entries) yield* pairs('{', entries);
}

/** One value as text, or as the pieces that it is made of. */
function expand(value: unknown, style: Style): string | Iterator<unknown> {
  if (value instanceof Literal) return value.text;
  if (typeof value === 'string' || isBytes(value)) return inlineString(value, style);
  if (typeof value === 'function') return '[function]';
  if (typeof value !== 'object' || value === null) return escapeText(String(value));
  if (value instanceof Error) return escapeText(`${value.name}: ${value.message}`);
  const rules = style.rulesFor(value);
  const description = rules?.describe?.(value);
  if (description) return framedLines(value, style)?.join('; ') ?? describedPieces(description, style);
  if (value instanceof Map) return pairs('{', value);
  if (Array.isArray(value) || value instanceof Set) return list('[', value, ']');
  if (value instanceof Date) return String(value.toJSON());
  const isHidden = (name: string): unknown => style.hidesSecrets && rules?.isSecret?.(name);
  const fields = Object.entries(value);
  return pairs(
    '{',
    fields.map(([name, field]) => [
      new Literal(escapeText(name)),
      isHidden(name) ? new Literal(HIDDEN) : field,
    ]),
  );
}

/** Any value on one line. It uses a stack of its own, and the length cap also ends a value that contains itself. */
export function formatValue(value: unknown, style: Style): string {
  const open: Iterator<unknown>[] = [[value].values()];
  let text = '';
  while (open.length > 0) {
    const next = open[open.length - 1].next();
    if (next.done) open.pop();
    else if (text.length > 4 * style.maxBytes + 256) return `${text} ...`;
    else {
      const piece = expand(next.value, style);
      if (typeof piece === 'string') text += piece;
      else open.push(piece);
    }
  }
  return text;
}
