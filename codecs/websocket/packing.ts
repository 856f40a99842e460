import { viewOf } from '../../buffer/bytes.js';
import { isUtf8 } from '../../buffer/utf8-check.js';
import { malformed } from '../../pipeline/codec-error.js';
import { integer, type Options, oneOf, withoutDefault } from '../../support/options.js';

/** How the writes of a byte protocol become WebSocket messages. */
export interface WebSocketPayloadOptions {
  /** Default `'auto'`: text if the bytes are UTF-8, and otherwise binary. */
  messageType?: 'auto' | 'text' | 'binary' | undefined;
  /** A longer write leaves as several messages of up to this many bytes. Text is cut between characters. */
  splitAt?: number | undefined;
}

const LONGEST_CHARACTER = 4;

export const PAYLOAD_OPTIONS: Options<WebSocketPayloadOptions, 'splitAt'> = {
  messageType: oneOf('auto', 'text', 'binary'),
  splitAt: withoutDefault(integer(LONGEST_CHARACTER, LONGEST_CHARACTER)),
};

/** The messages that one write leaves as. */
export function pack(
  bytes: Uint8Array,
  { messageType, splitAt = Infinity }: WebSocketPayloadOptions,
): { isText: boolean; pieces: Uint8Array[] } {
  const isText = messageType !== 'binary' && isUtf8(bytes);
  if (messageType === 'text' && !isText)
    throw malformed(
      'websocket.bad-utf8',
      "These bytes are not UTF-8, so they cannot leave with messageType: 'text'",
    );
  const pieces: Uint8Array[] = [];
  let start = 0;
  while (bytes.length - start > splitAt) {
    let end = start + splitAt;
    while (isText && (bytes[end] & 0xc0) === 0x80) end--;
    pieces.push(viewOf(bytes, start, end));
    start = end;
  }
  pieces.push(start === 0 ? bytes : viewOf(bytes, start));
  return { isText, pieces };
}
