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

/** The message whose accessor leaves text as it is. V8 is slow to say that an object lacks a private field. */
let beingEncoded: object | undefined;

/** `new` gives its result to a subclass as `this`, which so adds its private fields to any object. */
class Existing {
  constructor(target: object) {
    // biome-ignore lint/correctness/noConstructorReturn: that is its purpose
    return target;
  }
}

/** The field that a message with deferred text gains. V8 makes objects slowly if their base class has fields. */
class Deferral extends Existing {
  /** Text until the bytes are asked for. */
  #payload: Payload;

  constructor(message: object, field: string, text: string) {
    super(message);
    this.#payload = text;
    Object.defineProperty(this, field, Deferral.#accessor);
  }

  static isOn(message: object): boolean {
    return #payload in message;
  }

  static readonly #accessor = {
    enumerable: true,
    configurable: true,
    get(this: Deferral): Payload {
      if (typeof this.#payload === 'string' && this !== beingEncoded)
        this.#payload = utf8Bytes(this.#payload);
      return this.#payload;
    },
    set(this: Deferral, bytes: Uint8Array): void {
      this.#payload = bytes;
    },
  };
}

/** The base of messages whose one field of bytes may still be text. */
export class DeferredText {
  /** The field's value, without turning text into bytes. Any message may be given. */
  static payloadOf<Field extends string>(
    message: { readonly [Name in Field]: Uint8Array },
    field: Field,
  ): Payload {
    beingEncoded = message;
    try {
      return message[field];
    } finally {
      beingEncoded = undefined;
    }
  }

  protected defer(field: string, text: string): void {
    new Deferral(this, field, text);
  }

  /** Node would print the accessor in place of the bytes. */
  [INSPECT](): unknown {
    return Deferral.isOn(this) ? { ...this } : this;
  }
}
