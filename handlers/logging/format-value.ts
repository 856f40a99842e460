import { isBytes } from '../../buffer/bytes.js';
import type { RedisMessage } from '../../codecs/redis/messages.js';
import { formatDouble } from '../../codecs/redis/numbers.js';
import { kindOf } from '../../pipeline/handler.js';
import { escapeText } from '../../support/escape.js';
import { framedLines, HIDDEN, inlineString, type Style } from './format.js';

/** Text that is ready to print. */
class Literal {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

export const HIDDEN_VALUE: Literal = /* @__PURE__ */ new Literal(HIDDEN);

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

function* redisPieces(message: RedisMessage, style: Style): Generator<unknown> {
  const label = (text: string): Literal => new Literal(`${style.paint('note', `(${text})`)} `);
  if (message.attributes) yield* pairs(`${label('attributes').text}{`, message.attributes, '} ');
  const type = message.kind.slice('redis.'.length);
  if ('items' in message) yield* list(type === 'array' ? '[' : `${label(type).text}[`, message.items, ']');
  else if (message.kind === 'redis.map') yield* pairs('{', message.entries);
  else if (message.kind === 'redis.null') yield new Literal(style.paint('note', '(null)'));
  else if (message.kind === 'redis.bulk') yield message.value;
  else if (message.kind === 'redis.verbatim')
    yield* [label(`verbatim ${escapeText(message.format)}`), message.value];
  else if (message.kind === 'redis.double') yield* [label(type), new Literal(formatDouble(message.value))];
  else if (type.endsWith('error')) yield* [new Literal(`${style.paint('error', '(error)')} `), message.value];
  else yield* [label(type), message.value];
}

function isWholeRedis(value: object): value is RedisMessage {
  return /^redis\.(?!content|.*-(?:head|end|value)$)/.test(String(kindOf(value)));
}

/** One value as text, or as the pieces that it is made of. */
function expand(value: unknown, style: Style): string | Iterator<unknown> {
  if (value instanceof Literal) return value.text;
  if (typeof value === 'string' || isBytes(value)) return inlineString(value, style);
  if (typeof value === 'function') return '[function]';
  if (typeof value !== 'object' || value === null) return escapeText(String(value));
  if (value instanceof Error) return escapeText(`${value.name}: ${value.message}`);
  if (isWholeRedis(value)) return redisPieces(value, style);
  if (value instanceof Map) return pairs('{', value);
  if (Array.isArray(value) || value instanceof Set) return list('[', value, ']');
  if (value instanceof Date) return String(value.toJSON());
  const framed = framedLines(value, style);
  if (framed) return framed.join('; ');
  return pairs(
    '{',
    Object.entries(value).map(([name, field]) => [new Literal(escapeText(name)), field]),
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
