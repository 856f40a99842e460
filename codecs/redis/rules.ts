import { type Kinded, kindOf } from '../../pipeline/handler.js';
import type { MessageDescription, ProtocolRules } from '../../pipeline/protocol-rules.js';
import { introduce } from '../../pipeline/protocol-rules.js';
import { describeContent } from '../content.js';
import type { RedisContent, RedisMessage } from './messages.js';
import { formatDouble } from './numbers.js';
import { HIDDEN_VALUE, RedisSecrets } from './secrets.js';

export function isPush(message: unknown): boolean {
  const kind = (message as Kinded)?.kind;
  return kind === 'redis.push' || kind === 'redis.push-value';
}

/** The text of an error, as either decoder gives it. */
export function errorOf(message: unknown): string | undefined {
  const kind = (message as Kinded)?.kind;
  if (kind === 'redis.error-value') return (message as Error).message;
  return kind === 'redis.error' || kind === 'redis.bulk-error'
    ? (message as { value: string }).value
    : undefined;
}

function describeValue(message: RedisMessage): MessageDescription {
  const type = message.kind.slice('redis.'.length);
  if ('items' in message) return { label: type === 'array' ? undefined : type, items: message.items };
  if (message.kind === 'redis.map') return { entries: message.entries };
  if (message.kind === 'redis.null') return { label: type };
  if (message.kind === 'redis.bulk') return { value: message.value };
  if (message.kind === 'redis.verbatim') return { label: `verbatim ${message.format}`, value: message.value };
  if (message.kind === 'redis.double') return { label: type, text: formatDouble(message.value) };
  return { label: type.endsWith('error') ? 'error' : type, value: message.value };
}

export const REDIS_RULES: ProtocolRules = introduce({
  name: 'redis',
  partOf(message) {
    const kind = (message as Kinded)?.kind;
    if (kind === 'redis.aggregate-head' || kind === 'redis.bulk-head') return 'head';
    if (kind === 'redis.aggregate-end' || kind === 'redis.bulk-end') return 'end';
    return kind === 'redis.content' ? 'content' : undefined;
  },
  roleOf(message) {
    const type = kindOf(message) === 'redis.aggregate-head' ? (message as { type: string }).type : undefined;
    if (type === 'attributes') return 'interim';
    return type === 'push' || isPush(message) ? 'push' : 'reply';
  },
  refusalOf: errorOf,
  redactor() {
    const secrets = new RedisSecrets();
    return (message) => secrets.hide(message);
  },
  describe(message) {
    const kind = String(kindOf(message));
    if (message === HIDDEN_VALUE) return { text: '[hidden]' };
    if (kind === 'redis.content') return describeContent(message as RedisContent);
    if (!/^redis\.(?!.*-(?:head|end|value)$)/.test(kind)) return undefined;
    return { ...describeValue(message as RedisMessage), attributes: (message as RedisMessage).attributes };
  },
});
