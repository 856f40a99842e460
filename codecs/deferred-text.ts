import { LARGEST_ON_HEAP } from '../buffer/bytes.js';
import { native } from '../buffer/native.js';
import { toBytes, utf8Bytes } from '../buffer/text.js';

// A message's bytes must have memory of their own, and a fresh buffer costs more than the rest of a small reply.
// So text of middling length stays text for the encoder, behind an own accessor that converts it if anyone looks.

const LONGEST_DEFERRED = 4095;
const INSPECT = Symbol.for('nodejs.util.inspect.custom');

/** What a message holds, as its constructor and its encoder pass it round. */
export type Payload = Uint8Array | string;

/** `what` names the value in errors. */
export function toPayload(given: string | Uint8Array | null | undefined, what: string): Payload {
  const isDeferred =
    typeof given === 'string' && given.length > LARGEST_ON_HEAP && given.length <= LONGEST_DEFERRED;
  return isDeferred && native ? given : toBytes(given as string, what);
}

export function lengthOf(payload: Payload): number {
  return typeof payload === 'string' ? (native?.utf8Length(payload) as number) : payload.length;
}

/** The base of messages whose one field of bytes may still be text. */
export class DeferredText {
  /** Text until the bytes are asked for. Undefined if the field is a plain one. */
  #payload: Payload | undefined;

  /** The field's value, without turning text into bytes. Any message may be given. */
  static payloadOf<Field extends string>(
    message: { readonly [Name in Field]: Uint8Array },
    field: Field,
  ): Payload {
    return (#payload in message ? message.#payload : undefined) ?? message[field];
  }

  protected defer(field: string, text: string): void {
    this.#payload = text;
    Object.defineProperty(this, field, DeferredText.#accessor);
  }

  static readonly #accessor = {
    enumerable: true,
    configurable: true,
    get(this: DeferredText): Payload | undefined {
      if (typeof this.#payload === 'string') this.#payload = utf8Bytes(this.#payload);
      return this.#payload;
    },
    set(this: DeferredText, bytes: Uint8Array): void {
      this.#payload = bytes;
    },
  };

  /** Node would print the accessor in place of the bytes. */
  [INSPECT](): unknown {
    return this.#payload === undefined ? this : { ...this };
  }
}
