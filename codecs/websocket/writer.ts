import { allocate, concat, NO_BYTES } from '../../buffer/bytes.js';
import { transientUtf8, utf8Bytes } from '../../buffer/text.js';
import { malformed } from '../../pipeline/codec-error.js';
import { show } from '../../support/options.js';
import { lengthOf, type Payload } from '../deferred-text.js';
import { type Built, mayRepeat, SMALLEST_UNCOPIED, wire } from '../wire.js';
import { uint } from '../wire-numbers.js';
import {
  BINARY,
  CLOSE,
  COMPRESSED,
  CONTINUATION,
  FIN,
  isSendableCode,
  LENGTH_IN_16_BITS,
  LENGTH_IN_64_BITS,
  LONGEST_CONTROL,
  MASKED,
  NO_CODE,
  PING,
  PONG,
  TEXT,
} from './grammar.js';
import { copyMasked, randomKey } from './masking.js';
import type { WebSocketClose, WebSocketControl, WebSocketMessage, WebSocketPart } from './messages.js';
import { OutboundCheck, payloadOf } from './outbound-check.js';

const NOTHING: Built = [];

/** A server that writes one text to many clients encodes it once. */
const latest: { text: string; frame: Built } = { text: '', frame: NOTHING };

/** For masked bytes that the wire copies at once. */
let scratch: Uint8Array | undefined;

function closePayload({ code, reason }: WebSocketClose): Uint8Array {
  if (typeof reason !== 'string')
    throw new TypeError(`A Close's reason must be a string, not ${show(reason)}`);
  if (code === NO_CODE && reason === '') return NO_BYTES;
  if (Number.isInteger(code) && isSendableCode(code))
    return concat([Uint8Array.of(code >> 8, code), utf8Bytes(reason)]);
  const message = `A Close cannot carry the code ${show(code)}; use 1000 to 1003, 1007 to 1014, or 3000 to 4999`;
  throw malformed('websocket.bad-close-code', message);
}

/** Throws if the frame cannot be sent. */
export function controlPayload(message: WebSocketControl): Payload {
  const payload = message.kind === 'websocket.close' ? closePayload(message) : payloadOf(message);
  if (lengthOf(payload) <= LONGEST_CONTROL) return payload;
  const most =
    message.kind === 'websocket.close'
      ? "A Close's reason takes at most 123"
      : 'A ping or a pong takes at most 125';
  throw malformed('websocket.long-control', `${most} bytes, and this has more`);
}

/** Makes a frame of each whole message and of each content part, so that control frames can go between. */
export class FrameWriter {
  readonly #masks: boolean;
  readonly #check = new OutboundCheck();
  /** The first byte of the next frame of a message in parts, less FIN. Undefined once its last has gone. */
  #nextStart: number | undefined;

  constructor(masks: boolean) {
    this.#masks = masks;
  }

  encode(message: WebSocketMessage | WebSocketPart): Built {
    const check = this.#check;
    switch (message.kind) {
      case 'websocket.text':
        return this.#text(check.whole(message));
      case 'websocket.binary':
        return this.#frame(FIN | BINARY, check.whole(message));
      case 'websocket.head':
        check.head(message);
        this.#nextStart = (message.type === 'text' ? TEXT : BINARY) | (message.isCompressed ? COMPRESSED : 0);
        return NOTHING;
      case 'websocket.content': {
        const data = check.content(message);
        return data.length === 0 ? NOTHING : this.#fragment(data, check.isComplete);
      }
      case 'websocket.end':
        check.end();
        return this.#fragment(NO_BYTES, true);
      case 'websocket.close':
        return this.#frame(FIN | CLOSE, controlPayload(message));
      default:
        return this.#frame(FIN | (message.kind === 'websocket.ping' ? PING : PONG), controlPayload(message));
    }
  }

  #text(payload: Payload): Built {
    if (this.#masks || typeof payload !== 'string') return this.#frame(FIN | TEXT, payload);
    if (payload !== latest.text || !mayRepeat(latest.frame)) {
      latest.frame = this.#frame(FIN | TEXT, payload);
      latest.text = payload;
    }
    return latest.frame;
  }

  #fragment(data: Uint8Array, isFinal: boolean): Built {
    const start = this.#nextStart;
    this.#nextStart = isFinal ? undefined : CONTINUATION;
    return start === undefined ? NOTHING : this.#frame(start | (isFinal ? FIN : 0), data);
  }

  #frame(first: number, payload: Payload): Built {
    const length = lengthOf(payload);
    const maskBit = this.#masks ? MASKED : 0;
    const out = wire().byte(first);
    if (length < LENGTH_IN_16_BITS) out.byte(maskBit | length);
    else if (length < 2 ** 16) uint(out.byte(maskBit | LENGTH_IN_16_BITS), length, 2, false);
    else uint(out.byte(maskBit | LENGTH_IN_64_BITS), length, 8, false);
    if (!this.#masks) return out.payload(payload).end();
    const key = randomKey();
    scratch ??= new Uint8Array(SMALLEST_UNCOPIED);
    const masked = length < SMALLEST_UNCOPIED ? scratch.subarray(0, length) : allocate(length);
    copyMasked(typeof payload === 'string' ? transientUtf8(payload) : payload, 0, masked, key);
    return uint(out, key >>> 0, 4, true)
      .bytes(masked)
      .end();
  }
}

export function isWebSocketOutput(kind: unknown): boolean {
  return (
    kind === 'websocket.text' ||
    kind === 'websocket.binary' ||
    kind === 'websocket.head' ||
    kind === 'websocket.content' ||
    kind === 'websocket.end' ||
    kind === 'websocket.ping' ||
    kind === 'websocket.pong' ||
    kind === 'websocket.close'
  );
}
