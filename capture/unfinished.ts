import { concat } from '../buffer/bytes.js';
import { kindOf } from '../pipeline/handler.js';
import type { Protocol } from '../protocols/protocol.js';

/** Why a message is not all that was sent. */
export type Flaw = 'unfinished' | 'gap' | 'too-long' | 'malformed';

const ROLES = new Map<string | undefined, 'head' | 'content' | 'end'>([
  ...['http.request-head', 'http.response-head', 'stomp.head', 'redis.bulk-head', 'websocket.head'].map(
    (kind) => [kind, 'head'] as const,
  ),
  ...['http', 'stomp', 'redis', 'websocket'].map((name) => [`${name}.content`, 'content'] as const),
  ...['http.end', 'stomp.end', 'redis.bulk-end', 'websocket.end'].map((kind) => [kind, 'end'] as const),
]);

export function roleOf(part: unknown): 'head' | 'content' | 'end' | undefined {
  return ROLES.get(kindOf(part));
}

/** The start of a message whose parts are still coming, kept in case it never becomes whole. */
export class Unfinished {
  /** Of all its content so far. */
  length = 0;
  readonly #head: unknown;
  readonly #pieces: Uint8Array[] = [];

  constructor(head: unknown) {
    this.#head = head;
  }

  add(data: Uint8Array, mostKept: number): void {
    if (this.length < mostKept) this.#pieces.push(data.subarray(0, mostKept - this.length));
    this.length += data.length;
  }

  toMessage(protocol: Protocol): unknown {
    return protocol.partialOf?.(this.#head as never, concat(this.#pieces));
  }
}
