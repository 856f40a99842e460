import { isBytes } from '../../buffer/bytes.js';
import { isUtf8, Utf8Check } from '../../buffer/utf8-check.js';
import { type CodecError, malformed } from '../../pipeline/codec-error.js';
import { count } from '../../support/escape.js';
import { show } from '../../support/options.js';
import { DeferredText, type Payload } from '../deferred-text.js';
import type { WebSocketContent, WebSocketData, WebSocketHead } from './messages.js';

function outOfOrder(expected: string, found: string): CodecError {
  return malformed('websocket.part-out-of-order', `Expected ${expected}, but ${found} was written`);
}

function notText(): CodecError {
  return malformed('websocket.bad-utf8', 'A text message must be UTF-8; send other bytes as a binary one');
}

export function payloadOf(message: WebSocketData<string> | WebSocketContent): Payload {
  const payload = DeferredText.payloadOf(message, 'data');
  if (isBytes(payload) || (typeof payload === 'string' && message instanceof DeferredText)) return payload;
  throw new TypeError(`The data of a WebSocket message must be a Uint8Array, not ${show(payload)}`);
}

/** Refuses what would make the peer fail the connection. Each method throws before anything of its part is sent. */
export class OutboundCheck {
  #isInMessage = false;
  /** What the head's length leaves to come. */
  #remaining: number | undefined;
  #text: Utf8Check | undefined;

  /** Whether a message of known length has had all of it. */
  get isComplete(): boolean {
    return this.#remaining === 0;
  }

  whole(message: WebSocketData): Payload {
    if (this.#isInMessage) throw outOfOrder('content or an end', 'a whole message');
    const payload = payloadOf(message);
    if (message.kind === 'websocket.text' && typeof payload !== 'string' && !isUtf8(payload)) throw notText();
    return payload;
  }

  head({ type, length, isCompressed }: WebSocketHead): void {
    if (this.#isInMessage) throw outOfOrder('content or an end', 'a head');
    if (type !== 'text' && type !== 'binary')
      throw new TypeError(`A head's type must be "text" or "binary", not ${show(type)}`);
    if (length !== undefined && !(Number.isSafeInteger(length) && length >= 0))
      throw new RangeError(`A head's length must be a whole number from 0, not ${show(length)}`);
    this.#isInMessage = true;
    this.#remaining = length;
    this.#text = type === 'text' && !isCompressed ? new Utf8Check() : undefined;
  }

  content(part: WebSocketContent): Uint8Array {
    if (!this.#isInMessage) throw outOfOrder('a head', 'content');
    const data = payloadOf(part) as Uint8Array;
    const left = this.#remaining === undefined ? undefined : this.#remaining - data.length;
    if (left !== undefined && left < 0) throw outOfOrder('an end', `${count(-left, 'byte')} too many`);
    const text = this.#text?.copy();
    if (text && (text.findFault(data) >= 0 || (left === 0 && text.isInsideCharacter))) throw notText();
    this.#text = text;
    this.#remaining = left;
    return data;
  }

  end(): void {
    if (!this.#isInMessage) throw outOfOrder('a head', 'an end');
    if (this.#remaining) throw outOfOrder(`${count(this.#remaining, 'more byte')}`, 'an end');
    if (this.#text?.isInsideCharacter) throw notText();
    this.#isInMessage = false;
  }
}
