import { LARGEST_ON_HEAP } from '../buffer/bytes.js';
import { native } from '../buffer/native.js';
import { toBytes, utf8Bytes } from '../buffer/text.js';

// A message's bytes must have memory of their own, and a fresh buffer costs more than the rest of a small reply.
// So text of middling length stays text for the encoder, behind an own accessor that converts it if anyone looks.

/** Longer text may be sent many times over, and would not fit in a slab. */
export const LONGEST_DEFERRED: number = 16 * 1024;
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
  return typeof payload === 'string' ? (native?.byteLength(payload) as number) : payload.length;
}

/** Text until the bytes are asked for. A copy of the message's descriptors shares it, so it names its owner. */
interface Deferral {
  readonly owner: object;
  payload: Payload;
}

const DEFERRAL = Symbol('text');
type Deferring = { readonly [DEFERRAL]?: Deferral };

function getBytes(this: Required<Deferring>): Uint8Array {
  const deferral = this[DEFERRAL];
  if (typeof deferral.payload === 'string') deferral.payload = utf8Bytes(deferral.payload);
  return deferral.payload;
}

function accessorFor(field: string): PropertyDescriptor {
  function set(this: object, value: unknown): void {
    Object.defineProperty(this, field, { value, writable: true, enumerable: true, configurable: true });
  }
  return { get: getBytes, set, enumerable: true, configurable: true };
}

const ACCESSORS = { body: accessorFor('body'), data: accessorFor('data'), value: accessorFor('value') };

function showBytes(this: object): object {
  return { ...this };
}

/** The base of messages whose one field of bytes may still be text. */
export class DeferredText {
  /** The field's value, without turning text into bytes. Any message may be given. */
  static payloadOf<Field extends string>(
    message: { readonly [Name in Field]: Uint8Array },
    field: Field,
  ): Payload {
    const deferral = (message as Deferring)[DEFERRAL];
    // A proxy or an heir may answer for the field in its own way, and so may whoever has redefined it.
    const isIntact =
      deferral?.owner === message && Object.getOwnPropertyDescriptor(message, field)?.get === getBytes;
    return isIntact ? deferral.payload : message[field];
  }

  protected defer(field: keyof typeof ACCESSORS, text: string): void {
    Object.defineProperty(this, DEFERRAL, { value: { owner: this, payload: text } });
    Object.defineProperty(this, field, ACCESSORS[field]);
  }

  /** Node would print the accessor in place of the bytes. */
  get [INSPECT](): (() => object) | undefined {
    return DEFERRAL in this ? showBytes : undefined;
  }
}
