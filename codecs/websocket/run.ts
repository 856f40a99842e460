import { LARGEST_CUT } from '../../buffer/arena.js';
import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import { isUtf8 } from '../../buffer/utf8-check.js';
import { Utf8Window } from '../../buffer/utf8-window.js';
import { FIN, LENGTH_IN_16_BITS, MASKED, TEXT } from './grammar.js';
import { Maskable } from './masking.js';
import { checkedMessage, Data, type WebSocketData } from './messages.js';

const KEY_LENGTH = 4;
const SHORT_HEADER = 2 + KEY_LENGTH;
const LONG_HEADER = 4 + KEY_LENGTH;
const LONGEST_RUN = 64 * 1024;

function headerLengthAt(bytes: Uint8Array, frame: number): number {
  return bytes[frame + 1] < MASKED + LENGTH_IN_16_BITS ? SHORT_HEADER : LONG_HEADER;
}

function frameEndAt(bytes: Uint8Array, frame: number): number {
  const length = bytes[frame + 1] - MASKED;
  return length < LENGTH_IN_16_BITS
    ? frame + SHORT_HEADER + length
    : frame + LONG_HEADER + ((bytes[frame + 2] << 8) | bytes[frame + 3]);
}

/**
 * The index after the whole, masked text frames from `first` on that are all there. Binary data and long text are left
 * out, since programs transfer their buffers or view them as wider numbers.
 */
export function findRunEnd(bytes: Uint8Array, first: number): number {
  const limit = Math.min(bytes.length, first + LONGEST_RUN);
  let frame = first;
  while (frame + LONG_HEADER <= limit && bytes[frame] === (FIN | TEXT)) {
    const second = bytes[frame + 1];
    const end = frameEndAt(bytes, frame);
    if (second < MASKED || second > MASKED + LENGTH_IN_16_BITS || end > Math.min(limit, frame + LARGEST_CUT))
      break;
    frame = end;
  }
  return frame;
}

/**
 * Text messages that follow one another in a read. They are copied, unmasked and checked together, with zeros for
 * their headers, since each of those steps costs more to begin than a short message takes.
 */
export class Run {
  /** Its place in the stream. */
  readonly start: number;
  readonly end: number;
  readonly bytes: Uint8Array;
  readonly #memory: ArrayBufferLike;
  readonly #offset: number;
  /** Set if all its messages are valid. */
  readonly #window: Utf8Window | undefined;

  /** Fills `bytes` from the frame at the index `first`. */
  constructor(input: ByteBuffer, first: number, bytes: Uint8Array) {
    this.start = input.origin + first;
    this.end = this.start + bytes.length;
    this.bytes = bytes;
    this.#memory = bytes.buffer;
    this.#offset = bytes.byteOffset;
    bytes.set(input.range(first, first + bytes.length));
    unmaskFrames(new Maskable(bytes));
    this.#window = isUtf8(bytes) ? new Utf8Window(bytes) : undefined;
  }

  /** The message whose payload is at this place in the stream, or undefined if it is bad text. */
  message(place: number, length: number): WebSocketData | undefined {
    const start = place - this.start;
    const data = new Uint8Array(this.#memory, this.#offset + start, length);
    return this.#window
      ? new Data('websocket.text', data, this.#window, start)
      : checkedMessage('websocket.text', data);
  }
}

function unmaskFrames(frames: Maskable): void {
  const { bytes, words } = frames;
  for (let frame = 0; frame < bytes.length; ) {
    const start = frame + headerLengthAt(bytes, frame);
    const end = frameEndAt(bytes, frame);
    frames.mask(start, end, words.getInt32(start - KEY_LENGTH, true));
    words.setInt32(frame, 0);
    words.setInt32(start - KEY_LENGTH, 0);
    frame = end;
  }
}
