import { readLatin1 } from '../../buffer/text.js';
import { kindOf } from '../../pipeline/handler.js';
import type { RedisMessage, RedisPart } from './messages.js';

export const HIDDEN_VALUE = { kind: 'redis.hidden' } as const;

/** For each command that carries a password, how many of its words are safe to show. */
function safeWords(first: unknown): number {
  const value = kindOf(first) === 'redis.bulk' ? (first as { value: Uint8Array }).value : undefined;
  const name = value && value.length <= 5 ? readLatin1(value).toUpperCase() : '';
  if (name === 'AUTH') return 1;
  return name === 'HELLO' ? 2 : Number.POSITIVE_INFINITY;
}

/** Hides the arguments of AUTH and HELLO in one direction of one channel, whether commands are whole or in parts. */
export class RedisSecrets {
  #words = 0;
  #safeWords = Number.POSITIVE_INFINITY;

  hide(given: unknown): unknown {
    const message = given as RedisMessage | RedisPart;
    switch (kindOf(given) && message.kind) {
      case 'redis.array': {
        const { items } = message as { items: readonly RedisMessage[] };
        const safe = Array.isArray(items) ? safeWords(items[0]) : 0;
        return items?.length > safe
          ? { ...message, items: items.map((item, index) => (index < safe ? item : HIDDEN_VALUE)) }
          : message;
      }
      case 'redis.aggregate-head':
      case 'redis.aggregate-end':
        this.#words = message.kind === 'redis.aggregate-head' ? 0 : 1;
        this.#safeWords = Number.POSITIVE_INFINITY;
        return message;
      case 'redis.bulk':
      case 'redis.bulk-head':
        if (this.#words++ === 0) this.#safeWords = safeWords(message);
        return this.#words > this.#safeWords ? HIDDEN_VALUE : message;
      case 'redis.content':
        return this.#words > this.#safeWords ? HIDDEN_VALUE : message;
      default:
        return given;
    }
  }
}
