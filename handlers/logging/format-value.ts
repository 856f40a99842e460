import { isBytes } from '../../buffer/bytes.js';
import { isSecretHeader } from '../../codecs/header-list.js';
import type { MessageDescription, ProtocolRules } from '../../pipeline/protocol-rules.js';
import { escapeText } from '../../support/escape.js';
import { framedLines, HIDDEN, inlineString, type Style } from './format.js';

/** Text that is ready to print. */
class Literal {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

/** A value, with the rules of the message that it lies in. */
class Nested {
  readonly value: unknown;
  readonly rules: ProtocolRules | undefined;

  constructor(value: unknown, rules: ProtocolRules | undefined) {
    this.value = value;
    this.rules = rules;
  }
}

/** What it gives for a value that follows this name. */
type Guard = (name: unknown, value: unknown) => unknown;

/** Headers also come as pairs, and as one flat list of names and values. */
function* list(
  opening: string,
  items: Iterable<unknown>,
  closing: string,
  guard?: Guard,
): Generator<unknown> {
  let separator = opening;
  let previous: unknown;
  for (const item of items) {
    yield new Literal(separator);
    yield guard ? guard(previous, item) : item;
    separator = ', ';
    previous = item;
  }
  yield new Literal(separator === opening ? opening + closing : closing);
}

function* pairs(
  opening: string,
  entries: Iterable<readonly unknown[]>,
  closing = '}',
  guard?: Guard,
): Generator<unknown> {
  let separator = opening;
  for (const [key, value] of entries) {
    yield* [new Literal(separator), key, new Literal(': ')];
    yield guard ? guard(key instanceof Literal ? key.text : key, value) : value;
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
function expand(given: unknown, style: Style): string | Iterator<unknown> {
  const isNested = given instanceof Nested;
  const value = isNested ? given.value : given;
  if (value instanceof Literal) return value.text;
  if (typeof value === 'string' || isBytes(value)) return inlineString(value, style);
  if (typeof value === 'function') return '[function]';
  if (typeof value !== 'object' || value === null) return escapeText(String(value));
  if (value instanceof Error) return escapeText(`${value.name}: ${value.message}`);
  const rules = style.rulesFor(value);
  const description = rules?.describe?.(value);
  if (description) {
    const shown = isNested && style.hidesSecrets ? (rules?.redactor?.()(value) ?? value) : value;
    return (
      framedLines(shown, style)?.join('; ') ?? describedPieces(rules?.describe?.(shown) ?? description, style)
    );
  }
  if (value instanceof Date) return String(value.toJSON());
  const owner = isNested && !('kind' in value) ? (given.rules ?? rules) : rules;
  const guard: Guard = (name, item) =>
    style.hidesSecrets && typeof name === 'string' && (isSecretHeader(name) || owner?.isSecret?.(name))
      ? new Literal(HIDDEN)
      : new Nested(item, owner);
  if (value instanceof Map) return pairs('{', value, '}', guard);
  if (Array.isArray(value) || value instanceof Set) return list('[', value, ']', guard);
  const { name, value: named } = value as { name?: unknown; value?: unknown };
  const fields = Object.entries(value).map(([key, field]) => [
    new Literal(escapeText(key)),
    key === 'value' && guard(name, named) instanceof Literal ? new Literal(HIDDEN) : field,
  ]);
  return pairs('{', fields, '}', guard);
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
